/*
 * The schema that Spark keeps in a file, and trusts over Parquet's own. Only it can tell an interval
 * from a number, or a vector from a struct.
 */
import { type ColumnType, typeOf } from './column-type.js';
import { type JsonObject, objectOf, objectsOf, picked } from './json.js';
import type { Leaf, Replacement } from './schema.js';

/** The keys of a field's metadata that are part of a string's type. Others may hold its values. */
const TYPE_KEYS = ['__CHAR_VARCHAR_TYPE_STRING', '__COLLATIONS'];
const FIELD_ID_KEYS = ['parquet.field.id'];

const INTEGERS: Partial<Record<number, string>> = {
  8: 'byte',
  16: 'short',
  32: 'integer',
  64: 'long',
};

/** Spark has no unsigned types, and reads each as the next wider signed one. */
function nameOf(type: ColumnType): string {
  if (type.kind === 'integer')
    return INTEGERS[type.isSigned ? type.bits : 2 * type.bits] ?? 'decimal(20,0)';
  return type.kind === 'text' ? 'string' : type.kind === 'null' ? 'void' : 'binary';
}

/** Where a type is kept: in a struct's field, an array or a map, with a flag for nulls beside it. */
interface Holder {
  readonly owner: JsonObject;
  readonly typeKey: string;
  readonly nullKey?: string;
}

/** A leaf's type, and the last field of a struct on the way to it. */
interface Place {
  readonly holder: Holder;
  readonly field: JsonObject;
  readonly siblings: JsonObject[];
}

function insideArrays(holder: Holder): Holder {
  for (let inner = holder; ;) {
    const owner = objectOf(inner.owner[inner.typeKey]);
    if (owner?.type !== 'array') return inner;
    inner = { owner, typeKey: 'elementType', nullKey: 'containsNull' };
  }
}

function fieldHolder(field: JsonObject): Holder {
  return insideArrays({ owner: field, typeKey: 'type', nullKey: 'nullable' });
}

export class SparkSchema {
  constructor(private readonly json: unknown) {}

  /** It may not, as for a part of a user-defined type. */
  describes(leaf: Leaf): boolean {
    return this.placeOf(leaf) !== undefined;
  }

  /** What `replace` needs to restore a leaf's type, beyond its type in Parquet. */
  savedTypeOf(leaf: Leaf): JsonObject {
    return picked(objectOf(this.placeOf(leaf)?.field.metadata), TYPE_KEYS);
  }

  replace({ leaf, becomes, turnsOptional, suffix }: Replacement, savedType?: JsonObject): void {
    const place = this.placeOf(leaf);
    if (!place) return;
    let { holder, field } = place;
    if (suffix !== undefined) {
      field = { ...structuredClone(field), name: String(field.name) + suffix, metadata: {} };
      place.siblings.splice(place.siblings.indexOf(place.field) + 1, 0, field);
      holder = fieldHolder(field);
    }
    holder.owner[holder.typeKey] = nameOf(typeOf(becomes));
    if (turnsOptional && holder.nullKey) holder.owner[holder.nullKey] = true;
    field.metadata = {
      ...picked(objectOf(field.metadata), FIELD_ID_KEYS),
      ...picked(savedType, TYPE_KEYS),
    };
  }

  toString(): string {
    return JSON.stringify(this.json);
  }

  private placeOf({ path }: Leaf): Place | undefined {
    let place: Place | undefined;
    let type = objectOf(this.json);
    for (const name of path) {
      const siblings = objectsOf(type?.fields);
      const field = siblings?.find((each) => each.name === name);
      if (siblings && field) place = { holder: fieldHolder(field), field, siblings };
      else if (place && type?.type === 'map') {
        const holder =
          name === 'key'
            ? { owner: type, typeKey: 'keyType' }
            : { owner: type, typeKey: 'valueType', nullKey: 'valueContainsNull' };
        place = { ...place, holder: insideArrays(holder) };
      } else return undefined;
      type = objectOf(place.holder.owner[place.holder.typeKey]);
    }
    return type === undefined ? place : undefined;
  }
}
