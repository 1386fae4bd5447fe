/*
 * What `encode` records in a file about each column of ids, for `decode`. It is a JSON array under
 * the key `internd.columns`, and docs/parquet.md describes it.
 */
import { NAMESPACE_PATTERN } from '../../wire/wire.js';
import type { Origin } from '../table.js';
import { ByteReader } from './byte-reader.js';
import { holdsStrings, typeFieldsOf, typeOf } from './column-type.js';
import { type JsonObject, objectOf, objectsOf, parseJson } from './json.js';
import { withBytes } from './schema.js';
import { readStruct, type Struct, struct, writeStruct } from './thrift.js';

export const RECORDS_KEY = 'internd.columns';

/** A column's type before it was encoded, as each schema in the file had it. */
export interface SavedType {
  /** The type's fields of a SchemaElement, in Thrift and then base64. */
  readonly parquet: string;
  readonly arrow?: string;
  readonly pandas?: JsonObject;
  readonly spark?: JsonObject;
}

export interface ColumnRecord extends Origin {
  readonly name: string;
  readonly type: SavedType;
}

export function saveElement(element: Struct): string {
  return Buffer.from(writeStruct(withBytes(struct(typeFieldsOf(element))))).toString('base64');
}

export function savedElement({ parquet }: SavedType): Struct {
  const subject = `a type in its ${RECORDS_KEY}`;
  const element = readStruct(new ByteReader(Buffer.from(parquet, 'base64'), subject));
  const type = typeOf(element);
  if (!holdsStrings(type) && type.kind !== 'integer') throw new Error(`${subject} is damaged`);
  return element;
}

function isRecord({ name, namespace, epoch, type }: JsonObject): boolean {
  const { parquet, arrow = '' } = objectOf(type) ?? {};
  const texts = [name, namespace, epoch, parquet, arrow];
  return (
    texts.every((each) => typeof each === 'string') && NAMESPACE_PATTERN.test(String(namespace))
  );
}

export function parseRecords(bytes: Uint8Array | undefined): ColumnRecord[] {
  if (bytes === undefined) return [];
  const records = objectsOf(parseJson(bytes, RECORDS_KEY));
  if (!records?.every(isRecord)) throw new Error(`its metadata ${RECORDS_KEY} is damaged`);
  return records as unknown as ColumnRecord[];
}
