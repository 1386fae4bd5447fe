/* A Parquet schema: the columns of values in it, and the schema with some of them replaced. */
import { ThriftStruct } from 'hyparquet-writer/src/thrift.js';
import { listed, placesOf } from '../names.js';
import { annotates, type ColumnType, typeFieldsOf, typeOf } from './column-type.js';
import { checkLimit, MAX_NAME_CHARACTERS, MAX_NESTING } from './limits.js';
import { Converted, ELEMENT, INTEGER, LOGICAL, Repetition, VARIANT } from './metadata.js';
import { find, need, type Struct, struct, textOf, Wire } from './thrift.js';

/** An element of the schema, as a member of a struct, of a map's entry, or of the root. */
interface Member {
  /** The places among the schema's elements of this one, and of the one that holds it. */
  readonly elementIndex: number;
  readonly parentIndex: number;
  /** 1 for a member of the root. */
  readonly depth: number;
  readonly inMap?: 'key' | 'value';
}

/** One column of values, however deeply it is nested. */
export interface Leaf {
  /** The names of the members on the way to it. What only wraps a list or a map has none. */
  readonly path: readonly string[];
  /** The path, with dots. */
  readonly name: string;
  /** The last member on its path: the leaf itself, or the outermost of the lists around it. */
  readonly member: Member;
  /** Its place among the leaves, and among all the elements of the schema. */
  readonly index: number;
  readonly elementIndex: number;
  readonly element: Struct;
  readonly type: ColumnType;
  readonly repetition: number;
  readonly maxDefinition: number;
  readonly maxRepetition: number;
}

/** A leaf that gets another type, or with a `suffix` a copy of that type beside it. */
export interface Replacement {
  readonly leaf: Leaf;
  /** An element that has the new type. */
  readonly becomes: Struct;
  /** Whether the leaf could have no nulls, and now can. */
  readonly turnsOptional: boolean;
  readonly suffix: string | undefined;
}

interface Ancestor extends Pick<Leaf, 'path' | 'member' | 'maxDefinition' | 'maxRepetition'> {
  readonly elementIndex: number;
  readonly depth: number;
  /** How many levels below it add nothing to the name. */
  readonly wrappers: number;
  readonly isMap: boolean;
  readonly isMapEntry: boolean;
}

class SchemaWalk {
  readonly leaves: Leaf[] = [];
  private next = 1;
  private nameCharacters = 0;

  constructor(private readonly schema: readonly Struct[]) {
    const member = { elementIndex: 0, parentIndex: 0, depth: 0 };
    const levels = { maxDefinition: 0, maxRepetition: 0, wrappers: 0 };
    const root = { ...member, ...levels, path: [], member, isMap: false, isMapEntry: false };
    while (this.next < schema.length) this.visit(root, false);
  }

  private visit(parent: Ancestor, isFirst: boolean): void {
    if (this.next === this.schema.length)
      throw new Error('its schema lacks columns that it states');
    const elementIndex = this.next++;
    const element = this.schema[elementIndex];
    const depth = parent.depth + 1;
    checkLimit(depth, MAX_NESTING, `its schema is ${depth} levels deep`);
    const repetition = find(element, ELEMENT.repetition) ?? Repetition.Required;
    const isMember = parent.wrappers === 0;
    const inMap = parent.isMapEntry ? (isFirst ? 'key' : 'value') : undefined;
    const member = { elementIndex, parentIndex: parent.elementIndex, depth, inMap } as const;
    const own = {
      path: isMember ? [...parent.path, textOf(need(element, ELEMENT.name))] : parent.path,
      member: isMember ? member : parent.member,
      elementIndex,
      depth,
      maxDefinition: parent.maxDefinition + Number(repetition !== Repetition.Required),
      maxRepetition: parent.maxRepetition + Number(repetition === Repetition.Repeated),
    };
    const children = find(element, ELEMENT.children) ?? 0;
    if (find(element, ELEMENT.type) !== undefined && children === 0) {
      const name = own.path.join('.');
      const total = (this.nameCharacters += name.length + depth);
      checkLimit(total, MAX_NAME_CHARACTERS, `its columns' names have ${total} characters`);
      const index = this.leaves.length;
      this.leaves.push({ ...own, name, index, element, repetition, type: typeOf(element) });
    }
    const isMap = annotates(element, [Converted.Map], LOGICAL.map);
    const isList = annotates(element, [Converted.List], LOGICAL.list);
    const wrappers = children > 1 ? 0 : isList ? 2 : isMap ? 1 : Math.max(0, parent.wrappers - 1);
    const isMapEntry =
      repetition === Repetition.Repeated &&
      (parent.isMap || annotates(element, [Converted.MapKeyValue]));
    for (let child = 0; child < children; child++)
      this.visit({ ...own, wrappers, isMap, isMapEntry }, child === 0);
  }
}

export function leavesOf(schema: readonly Struct[]): Leaf[] {
  if (schema.length === 0) throw new Error('its schema is empty');
  return new SchemaWalk(schema).leaves;
}

/** The leaf that a user's name for a column stands for. */
export function leafNamed(name: string, leaves: readonly Leaf[]): Leaf {
  const names = leaves.map((leaf) => leaf.name);
  const places = placesOf(name, names);
  if (places.length === 1) return leaves[places[0]];
  const inner = names.filter((each) => each.startsWith(`${name}.`));
  if (places.length === 0 && inner.length > 0)
    throw new Error(`The column "${name}" is a struct or a map. Name a part: ${listed(inner)}.`);
  throw new Error(
    `There is ${places.length === 0 ? 'no' : 'more than one'} column "${name}". The file has: ${listed(names)}.`,
  );
}

/** Whether a value's place is a map's key, which can't be null or come twice. */
export function isMapKey({ member, elementIndex }: Leaf): boolean {
  return member.inMap === 'key' && member.elementIndex === elementIndex;
}

/** A byte is read as any other number, so the two that a schema has are marked for the writer. */
export function withBytes(element: Struct): Struct {
  const logical = find(element, ELEMENT.logical);
  const integer = find(logical, LOGICAL.integer);
  const kind = integer ? LOGICAL.integer : LOGICAL.variant;
  if (!find(logical, kind)) return element;
  const byte = integer ? find(integer, INTEGER.bits) : find(find(logical, kind), VARIANT.version);
  const isSigned = find(integer, INTEGER.isSigned);
  const marked = new ThriftStruct([
    [1, Wire.Byte, byte],
    [2, isSigned ? Wire.True : Wire.False, isSigned],
  ]);
  return struct([[ELEMENT.logical, struct([[kind, marked]])]], element);
}

export function suffixed(name: Uint8Array, suffix: string): Buffer {
  return Buffer.concat([name, Buffer.from(suffix)]);
}

export function rewriteSchema(
  schema: readonly Struct[],
  replacements: readonly Replacement[],
): Struct[] {
  // Each element, followed by those that are added after it.
  const runs = schema.map((element) => [element]);
  for (const { leaf, becomes, turnsOptional, suffix } of replacements) {
    const repetition = turnsOptional ? Repetition.Optional : leaf.repetition;
    const element = struct(
      [...typeFieldsOf(becomes), [ELEMENT.repetition, repetition]],
      leaf.element,
    );
    if (suffix === undefined) {
      runs[leaf.elementIndex] = [element];
      continue;
    }
    const { elementIndex: first, parentIndex } = leaf.member;
    const copies = [...schema.slice(first, leaf.elementIndex), element].map((each) =>
      struct([[ELEMENT.fieldId, undefined]], each),
    );
    copies[0] = struct(
      [[ELEMENT.name, suffixed(need(copies[0], ELEMENT.name), suffix)]],
      copies[0],
    );
    runs[leaf.elementIndex].push(...copies);
    const [parent] = runs[parentIndex];
    runs[parentIndex] = [struct([[ELEMENT.children, need(parent, ELEMENT.children) + 1]], parent)];
  }
  return runs.flat().map(withBytes);
}
