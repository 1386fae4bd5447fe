/* Which columns of a Parquet file a command works on, and what each becomes. */
import { checkDistinct } from '../names.js';
import type { Plan } from '../table.js';
import { type ColumnRecord, savedElement } from './column-records.js';
import { BINARY_ELEMENT, holdsIds, holdsStrings, ID_ELEMENT, TEXT_ELEMENT } from './column-type.js';
import { MAX_RECORDED_COLUMNS } from './limits.js';
import { ELEMENT, META } from './metadata.js';
import { codecToWrite } from './codecs.js';
import { reading, type RowGroup } from './parquet-file.js';
import { type Leaf, leafNamed, type Replacement, suffixed } from './schema.js';
import { need, type Struct } from './thrift.js';
import type { Reading } from './values.js';
import { ChunkWriter } from './write-chunk.js';

export interface Chosen extends Replacement {
  readonly group: number;
  readonly reading: Reading;
  /** For `encode`: an element of the type that `decode` is to give, if not the column's own. */
  readonly decodesAs?: Struct;
  /** For `decode`: what `encode` recorded of the column. */
  readonly record?: ColumnRecord;
}

/** What the file's footer says of its columns, beyond Parquet's own schema. */
interface Recorded {
  readonly records: readonly ColumnRecord[];
  readonly binaries: readonly unknown[];
  refined(leaf: Leaf): Leaf;
}

export function readingOf(asText: boolean | undefined): Reading {
  return asText ? 'text' : 'strings';
}

/** Refuses a column that has no strings to intern, and warns of UUIDs unless a flag settles them. */
export function checkHoldsStrings(
  { name, type }: Leaf,
  asText: boolean | undefined,
  warn?: Plan['warn'],
): void {
  if (type.kind === 'integer' && !asText)
    throw new Error(
      `The column "${name}" does not hold strings, but integers. With --as-text they get the ids that they have in CSV.`,
    );
  if (type.kind !== 'integer' && !holdsStrings(type))
    throw new Error(
      `The column "${name}" does not hold strings, or lists of them${asText ? ', and --as-text takes only integers and UUIDs' : ''}.`,
    );
  if (type.kind === 'uuid' && asText === undefined)
    warn?.(
      `The column "${name}" holds UUIDs, which are taken as their 16 bytes, and so get other ids than in CSV. Pass --as-text for the ids of their text, or --no-as-text to keep these.`,
    );
}

function toEncode(leaf: Leaf, group: number, plan: Plan): Chosen {
  checkHoldsStrings(leaf, plan.asText, plan.warn);
  // The string of an id that stands in for others, such as "<unk>", is no integer or UUID.
  const hasStandIns = (plan.unknownId ?? plan.missingId) !== undefined;
  const takesAnyString = leaf.type.kind === 'text' || leaf.type.kind === 'binary';
  const isBytes = leaf.type.kind === 'fixed' || (leaf.type.kind === 'uuid' && !plan.asText);
  const wider = isBytes ? BINARY_ELEMENT : TEXT_ELEMENT;
  return {
    leaf,
    group,
    reading: readingOf(plan.asText),
    becomes: ID_ELEMENT,
    turnsOptional: false,
    suffix: plan.suffix,
    decodesAs: hasStandIns && !takesAnyString ? wider : undefined,
  };
}

function toDecode(leaf: Leaf, group: number, plan: Plan, { records, binaries }: Recorded): Chosen {
  if (!holdsIds(leaf.type))
    throw new Error(`The column "${leaf.name}" does not hold ids, or lists of them.`);
  const record = records.find(({ name }) => name === leaf.name);
  const saved = record?.type;
  const unsaved = binaries.includes(leaf.name) ? BINARY_ELEMENT : TEXT_ELEMENT;
  const becomes = saved ? reading('The file', () => savedElement(saved)) : unsaved;
  const { suffix } = plan;
  return { leaf, group, reading: 'ids', becomes, turnsOptional: false, suffix, record };
}

function checkSuffix(leaf: Leaf, suffix: string, leaves: readonly Leaf[]): void {
  const added = leaf.name + suffix;
  if (leaf.member.inMap)
    throw new Error(
      `The column "${leaf.name}" is a map's ${leaf.member.inMap}, and a map has no room for another beside it. Leave out --suffix.`,
    );
  if (leaves.some(({ name }) => name === added || name.startsWith(`${added}.`)))
    throw new Error(`The file already has a column "${added}". Give another --suffix.`);
}

/** Another program may have dropped or replaced a column since it was recorded. */
function recordedColumns(
  leaves: readonly Leaf[],
  plan: Plan,
  { records }: Recorded,
): Plan['columns'] {
  const withIds = new Set(leaves.filter(({ type }) => holdsIds(type)).map(({ name }) => name));
  const present = records.filter(({ name }) => withIds.has(name));
  if (present.length === 0)
    throw new Error('Give --columns: the file does not record which of its columns hold ids.');
  if (present.length > MAX_RECORDED_COLUMNS)
    throw new Error(`Give --columns: the file records more than ${MAX_RECORDED_COLUMNS} of them.`);
  return present.map(({ name, namespace }) => ({ name, group: plan.groupOf(namespace) }));
}

/** In the order of the file. */
export function chooseColumns(leaves: readonly Leaf[], plan: Plan, recorded: Recorded): Chosen[] {
  const columns = plan.columns.length > 0 ? plan.columns : recordedColumns(leaves, plan, recorded);
  const chosen = columns.map(({ name, group }) => {
    const leaf = leafNamed(name, leaves);
    if (plan.suffix !== undefined) checkSuffix(leaf, plan.suffix, leaves);
    return plan.operation === 'resolve'
      ? toDecode(leaf, group, plan, recorded)
      : toEncode(
          reading('The file', () => recorded.refined(leaf)),
          group,
          plan,
        );
  });
  checkDistinct(chosen.map(({ leaf }) => leaf.index));
  return chosen.sort((left, right) => left.leaf.index - right.leaf.index);
}

/** The writer of what a chosen column becomes in one row group. */
export function writerFor(
  { leaf, becomes, turnsOptional, suffix }: Replacement,
  group: RowGroup,
): ChunkWriter {
  const { meta } = group.chunks[leaf.index];
  return new ChunkWriter({
    type: need(becomes, ELEMENT.type),
    path: need(meta, META.path).map((name, index) =>
      index === leaf.member.depth - 1 ? suffixed(name, suffix ?? '') : name,
    ),
    codec: codecToWrite(need(meta, META.codec)),
    maxDefinition: leaf.maxDefinition + Number(turnsOptional),
    maxRepetition: leaf.maxRepetition,
  });
}
