/*
 * The Arrow schema that pyarrow and polars keep in a file, for what Parquet's own can't say, such as
 * a time zone. The layouts are those of Arrow's Message.fbs and Schema.fbs.
 */
import { encodeIds } from '../../client/interner/framing.js';
import { WORD_BYTES } from '../../allocators/primitives/heap.js';
import { MISSING } from '../../wire/wire.js';
import { type ColumnType, typeOf } from './column-type.js';
import { type Layout, readFlatBuffer, type Tree, writeFlatBuffer } from './flatbuffer.js';
import { type Leaf, type Replacement, suffixed } from './schema.js';

const [BYTE, SHORT, INT, LONG] = [1, 2, 4, 8].map((scalarBytes) => ({ scalarBytes }));
const TEXT = { elementBytes: 1 };

const Kind = { Null: 1, Int: 2, Binary: 4, Utf8: 5, Struct: 13, FixedBinary: 15 } as const;

const INTEGER: Layout = { bitWidth: INT, isSigned: BYTE };

/** The types that have parameters, by their numbers in the union `Type`. */
const TYPES: Partial<Record<number, Layout>> = {
  [Kind.Int]: INTEGER,
  3: { floatPrecision: SHORT },
  7: { decimalPrecision: INT, scale: INT, bitWidth: INT },
  8: { dateUnit: SHORT },
  9: { timeUnit: SHORT, bitWidth: INT },
  10: { timestampUnit: SHORT, timezone: TEXT },
  11: { intervalUnit: SHORT },
  14: { unionMode: SHORT, typeIds: { elementBytes: 4 } },
  [Kind.FixedBinary]: { byteWidth: INT },
  16: { listSize: INT },
  17: { keysSorted: BYTE },
  18: { durationUnit: SHORT },
};
const METADATA = { tables: (): Layout => ({ key: TEXT, value: TEXT }) };
const DICTIONARY = { id: LONG, indexType: { table: () => INTEGER }, isOrdered: BYTE, kind: SHORT };
const FIELD: Layout = {
  name: TEXT,
  nullable: BYTE,
  kind: BYTE,
  type: { table: (field) => TYPES[(field as Field).kind?.[0] ?? 0] ?? {} },
  dictionary: { table: () => DICTIONARY },
  children: { tables: () => FIELD },
  metadata: METADATA,
};
const SCHEMA = {
  endianness: SHORT,
  fields: { tables: () => FIELD },
  metadata: METADATA,
  features: { elementBytes: 8 },
};
const MESSAGE = { version: SHORT, kind: BYTE, header: { table: () => SCHEMA }, bodyLength: LONG };

interface Pair extends Tree {
  key?: Buffer;
  value?: Buffer;
}

interface Field extends Tree {
  name?: Buffer;
  nullable?: Buffer;
  kind?: Buffer;
  dictionary?: Tree;
  children?: Field[];
  metadata?: Pair[];
}

/** A field without children, and the way to it. */
interface Place {
  readonly field: Field;
  /** The field itself or the outermost list around it, and the struct's fields that hold that. */
  readonly member: Field;
  readonly siblings: Field[];
}

/** The keys of a field's metadata that are part of its type. Others may hold a column's strings. */
const TYPE_KEYS = /^(ARROW:extension:|_PL_CATEGORICAL)/;
const FIELD_ID_KEY = /^PARQUET:field_id$/;

function matching({ metadata = [] }: Field, keys: RegExp): Pair[] {
  return metadata.filter(({ key }) => keys.test(String(key)));
}

function fieldOfType(type: ColumnType): Field {
  const field = (kind: number, parameters: Tree = {}): Field => ({
    kind: Buffer.of(kind),
    type: parameters,
  });
  if (type.kind === 'integer')
    return field(Kind.Int, {
      bitWidth: encodeIds([type.bits]),
      isSigned: Buffer.of(Number(type.isSigned)),
    });
  if ('widthBytes' in type)
    return field(Kind.FixedBinary, { byteWidth: encodeIds([type.widthBytes]) });
  return field(type.kind === 'text' ? Kind.Utf8 : type.kind === 'null' ? Kind.Null : Kind.Binary);
}

function placesIn(fields: Field[], list?: Omit<Place, 'field'>): Place[] {
  return fields.flatMap((field) => {
    const own = list ?? { member: field, siblings: fields };
    if (!field.children?.length) return { ...own, field };
    return placesIn(field.children, field.kind?.[0] === Kind.Struct ? undefined : own);
  });
}

/** A list, or lists of lists, around another element. With no list, it is that element. */
function around(list: Field, element: Field): Field {
  if (!list.children?.length) return element;
  return { ...list, children: [around(list.children[0], element)], metadata: undefined };
}

function parsed<T>(subject: string, parse: () => T): T {
  try {
    return parse();
  } catch (error) {
    throw new Error(`${subject} is damaged`, { cause: error });
  }
}

export class ArrowSchema {
  private readonly message: Tree;
  private readonly schema: { fields: Field[]; metadata?: Pair[] };
  /** In the same order as Parquet's leaves. */
  private readonly places: Place[];

  constructor(base64: string) {
    const bytes = Buffer.from(base64, 'base64');
    // A length comes before the FlatBuffer, and since Arrow 0.15 a marker before that.
    const prefixBytes =
      (bytes.subarray(0, WORD_BYTES).equals(encodeIds([MISSING])) ? 2 : 1) * WORD_BYTES;
    this.message = parsed('its ARROW:schema', () =>
      readFlatBuffer(bytes.subarray(prefixBytes), MESSAGE),
    );
    this.schema = Object.assign((this.message.header ??= {}) as Tree, {
      fields: ((this.message.header as Tree).fields ?? []) as Field[],
    });
    this.places = placesIn(this.schema.fields);
  }

  get leafCount(): number {
    return this.places.length;
  }

  /** Some writers mark a UUID only here, and not in Parquet's own schema. */
  isUuid(leaf: Leaf): boolean {
    const names = matching(this.places[leaf.index].field, /^ARROW:extension:name$/);
    return names.some(({ value }) => String(value) === 'arrow.uuid');
  }

  /**
   * A leaf's type, for `replace` to restore. A polars Enum's categories are left out, since they are
   * its strings. Without the list of them, no dictionary can be said to be ordered.
   */
  savedTypeOf(leaf: Leaf): string {
    const { field } = this.places[leaf.index];
    const { kind, type } = field;
    const dictionary = field.dictionary && { ...field.dictionary, isOrdered: undefined };
    const saved = { kind, type, dictionary, metadata: matching(field, TYPE_KEYS) };
    return writeFlatBuffer(saved, FIELD).toString('base64');
  }

  replace({ leaf, becomes, turnsOptional, suffix }: Replacement, savedType?: string): void {
    const { field, member, siblings } = this.places[leaf.index];
    const {
      kind,
      type,
      dictionary,
      metadata = [],
    }: Field = savedType === undefined
      ? fieldOfType(typeOf(becomes))
      : parsed('a type in its internd.columns', () =>
          readFlatBuffer(Buffer.from(savedType, 'base64'), FIELD),
        );
    const nullable = turnsOptional ? Buffer.of(1) : field.nullable;
    const retyped = { name: field.name, nullable, kind, type, dictionary, children: [], metadata };
    if (suffix === undefined) {
      Object.assign(field, retyped, { metadata: [...metadata, ...matching(field, FIELD_ID_KEY)] });
      if (member !== field) member.metadata = matching(member, FIELD_ID_KEY);
    } else {
      const name = suffixed(member.name ?? Buffer.of(), suffix);
      siblings.splice(siblings.indexOf(member) + 1, 0, { ...around(member, retyped), name });
    }
  }

  /** Sets or removes a key of the schema's metadata, which pyarrow takes in place of the file's. */
  setMetadata(key: string, value: Uint8Array | undefined): void {
    const others = (this.schema.metadata ?? []).filter((pair) => String(pair.key) !== key);
    this.schema.metadata = value
      ? [...others, { key: Buffer.from(key), value: Buffer.from(value) }]
      : others;
  }

  toBase64(): string {
    // A restored dictionary's id may have been given to another column meanwhile.
    placesIn(this.schema.fields).forEach(({ field }, index) => {
      if (field.dictionary) field.dictionary.id = encodeIds([index, 0]);
    });
    const bytes = writeFlatBuffer(this.message, MESSAGE);
    return Buffer.concat([encodeIds([MISSING, bytes.length]), bytes]).toString('base64');
  }
}
