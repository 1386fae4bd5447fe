/* The columns of a Parquet file: which were named, and what they become. */
import { ThriftStruct } from 'hyparquet-writer/src/thrift.js';
import { NONE } from '../../table/wasm/contract.js';
import { checkDistinct, listed, placesOf } from '../names.js';
import type { Plan } from '../table.js';
import {
  Converted,
  ELEMENT,
  find,
  LOGICAL,
  need,
  Repetition,
  type Struct,
  struct,
  textOf,
  Type,
} from './thrift.js';

const THRIFT_TRUE = 1;
const THRIFT_FALSE = 2;
const THRIFT_BYTE = 3;

/** One column of values, however deeply it is nested. */
export interface Leaf {
  /** Dotted, with no part for what only wraps a list or a map. */
  readonly name: string;
  /** Its place among the leaves, and among all the elements of the schema. */
  readonly index: number;
  readonly elementIndex: number;
  readonly element: Struct;
  readonly maxDefinition: number;
  readonly maxRepetition: number;
}

/** A leaf that was named. */
export interface Chosen extends Leaf {
  readonly group: number;
  readonly becomes: 'id' | 'string' | 'binary';
  /** Whether it had no nulls, and now may. */
  readonly turnsOptional: boolean;
}

function annotates(
  element: Struct,
  converted: number[],
  ...logical: (typeof LOGICAL)['list'][]
): boolean {
  const type = find(element, ELEMENT.logical);
  return (
    converted.includes(find(element, ELEMENT.converted) ?? NONE) ||
    logical.some((each) => find(type, each))
  );
}

export function leavesOf(schema: readonly Struct[]): Leaf[] {
  const leaves: Leaf[] = [];
  let next = 1;
  // `hidden` counts the levels from here down that add nothing to the name.
  const visit = (
    path: string[],
    definitions: number,
    repetitions: number,
    hidden: number,
  ): void => {
    const elementIndex = next++;
    const element = schema[elementIndex];
    const repetition = find(element, ELEMENT.repetition) ?? Repetition.Required;
    const maxDefinition = definitions + Number(repetition !== Repetition.Required);
    const maxRepetition = repetitions + Number(repetition === Repetition.Repeated);
    const parts = hidden > 0 ? path : [...path, textOf(need(element, ELEMENT.name))];
    const children = find(element, ELEMENT.children) ?? 0;
    if (find(element, ELEMENT.type) !== undefined && children === 0)
      leaves.push({
        name: parts.join('.'),
        index: leaves.length,
        elementIndex,
        element,
        maxDefinition,
        maxRepetition,
      });
    const wraps = annotates(element, [Converted.List], LOGICAL.list)
      ? 2
      : Number(annotates(element, [Converted.Map], LOGICAL.map));
    const inner = wraps || (children === 1 ? hidden - 1 : 0);
    for (let child = 0; child < children; child++)
      visit(parts, maxDefinition, maxRepetition, inner);
  };
  while (next < schema.length) visit([], 0, 0, 0);
  return leaves;
}

export function isBinary({ element }: Leaf): boolean {
  const type = find(element, ELEMENT.type);
  const isAnnotated =
    (find(element, ELEMENT.converted) ?? find(element, ELEMENT.logical)) !== undefined;
  return type === Type.Fixed || (type === Type.ByteArray && !isAnnotated);
}

function holds({ element }: Leaf, wanted: 'strings' | 'ids'): boolean {
  // A column of nulls alone has no type of its own.
  if (annotates(element, [], LOGICAL.unknown)) return true;
  if (annotates(element, [Converted.Decimal], LOGICAL.decimal, LOGICAL.float16)) return false;
  const types: number[] =
    wanted === 'strings' ? [Type.ByteArray, Type.Fixed] : [Type.Int32, Type.Int64, Type.Double];
  const isNumber = !find(element, ELEMENT.logical) || annotates(element, [], LOGICAL.integer);
  return types.includes(need(element, ELEMENT.type)) && (wanted === 'strings' || isNumber);
}

/** In the order of the file. `binaries` names the columns of ids that once were binary. */
export function chooseLeaves(
  leaves: Leaf[],
  { columns, operation }: Plan,
  binaries: string[],
): Chosen[] {
  const names = leaves.map(({ name }) => name);
  const wanted = operation === 'resolve' ? 'ids' : 'strings';
  const chosen = columns.map(({ name, group }): Chosen => {
    const places = placesOf(name, names);
    if (places.length !== 1)
      throw new Error(
        `There is ${places.length === 0 ? 'no' : 'more than one'} column "${name}". The file has: ${listed(names)}.`,
      );
    const leaf = leaves[places[0]];
    if (!holds(leaf, wanted))
      throw new Error(`The column "${leaf.name}" does not hold ${wanted}, or lists of them.`);
    const becomes =
      wanted === 'strings' ? 'id' : binaries.includes(leaf.name) ? 'binary' : 'string';
    const isRequired = find(leaf.element, ELEMENT.repetition) === Repetition.Required;
    return { ...leaf, group, becomes, turnsOptional: isRequired && operation === 'lookup' };
  });
  checkDistinct(chosen.map(({ index }) => index));
  return chosen.sort((left, right) => left.index - right.index);
}

/** The library reads a byte as any other number, so the two that the schema has are marked again. */
function withBytes(element: Struct): Struct {
  const logical = find(element, ELEMENT.logical);
  const kind = [LOGICAL.integer, LOGICAL.variant].find((each) => find(logical, each));
  if (!logical || !kind) return element;
  const { field_1: byte, field_2: flag } = need(logical, kind) as {
    field_1?: number;
    field_2?: boolean;
  };
  const marked = new ThriftStruct([
    [1, THRIFT_BYTE, byte],
    [2, flag ? THRIFT_TRUE : THRIFT_FALSE, flag],
  ]);
  return struct([[ELEMENT.logical, struct([[kind, marked]])]], element);
}

export function rewriteSchema(schema: readonly Struct[], chosen: readonly Chosen[]): Struct[] {
  const elements = [...schema];
  for (const { elementIndex, element, becomes, turnsOptional } of chosen) {
    const [type, converted, logical] = {
      id: [
        Type.Int32,
        Converted.Uint32,
        struct([[LOGICAL.integer, { field_1: 32, field_2: false }]]),
      ],
      string: [Type.ByteArray, Converted.Utf8, struct([[LOGICAL.string, {}]])],
      binary: [Type.ByteArray, undefined, undefined],
    }[becomes];
    const repetition = turnsOptional ? Repetition.Optional : find(element, ELEMENT.repetition);
    elements[elementIndex] = struct(
      [
        [ELEMENT.type, type],
        [ELEMENT.length, undefined],
        [ELEMENT.repetition, repetition],
        [ELEMENT.converted, converted],
        [ELEMENT.logical, logical],
      ],
      element,
    );
  }
  return elements.map(withBytes);
}
