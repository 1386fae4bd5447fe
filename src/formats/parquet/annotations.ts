/* What other programs keep in a file's footer about its columns, which must change with them. */
import { ArrowSchema } from './arrow-schema.js';
import { type Chosen, isBinary, type Leaf } from './schema.js';
import { FILE, find, PAIR, type Struct, struct, textOf } from './thrift.js';

const ARROW = 'ARROW:schema';
const PANDAS = 'pandas';

/** Spark trusts this copy of the schema over the file's own, and does without it. */
const SPARK = 'org.apache.spark.sql.parquet.row.metadata';

/** Ours: the columns of ids that `decode` is to make binary again, and not strings. */
const BINARIES = 'internd.binary';

interface PandasSchema {
  columns: { field_name?: string; name: unknown }[];
}

function pairsOf(footer: Struct): Map<string, Uint8Array | string | undefined> {
  return new Map(
    (find(footer, FILE.pairs) ?? []).map((pair) => [
      textOf(find(pair, PAIR.key)),
      find(pair, PAIR.value),
    ]),
  );
}

export function binariesOf(footer: Struct): string[] {
  return JSON.parse(textOf(pairsOf(footer).get(BINARIES)) || '[]') as string[];
}

function retypePandas(
  text: string,
  chosen: readonly Chosen[],
  withNulls: ReadonlySet<Leaf>,
): string {
  const schema = JSON.parse(text) as PandasSchema;
  for (const leaf of chosen) {
    const column = schema.columns.find((each) => (each.field_name ?? each.name) === leaf.name);
    const type = { id: 'uint32', string: 'unicode', binary: 'bytes' }[leaf.becomes];
    // With the plain type, pandas would turn a column that has gaps into floats.
    const dtype = leaf.becomes !== 'id' ? 'object' : withNulls.has(leaf) ? 'UInt32' : type;
    const types = leaf.maxRepetition > 0 ? [`list[${type}]`, 'object'] : [type, dtype];
    if (column)
      Object.assign(column, { pandas_type: types[0], numpy_type: types[1], metadata: null });
  }
  return JSON.stringify(schema);
}

export function rewriteAnnotations(
  footer: Struct,
  chosen: readonly Chosen[],
  withNulls: ReadonlySet<Leaf>,
): Struct[] | undefined {
  const pairs = pairsOf(footer);
  pairs.delete(SPARK);
  if (pairs.has(PANDAS))
    pairs.set(PANDAS, retypePandas(textOf(pairs.get(PANDAS)), chosen, withNulls));
  if (pairs.has(ARROW)) {
    const arrow = new ArrowSchema(textOf(pairs.get(ARROW)));
    for (const leaf of chosen) arrow.retype(leaf);
    if (pairs.has(PANDAS)) arrow.replaceMetadata(PANDAS, textOf(pairs.get(PANDAS)));
    pairs.set(ARROW, arrow.toBase64());
  }
  const binaries = [
    ...binariesOf(footer).filter((name) => !chosen.some((leaf) => leaf.name === name)),
    ...chosen.filter(isBinary).map(({ name }) => name),
  ];
  if (binaries.length > 0) pairs.set(BINARIES, JSON.stringify(binaries));
  else pairs.delete(BINARIES);
  return pairs.size === 0
    ? undefined
    : [...pairs].map(([key, value]) =>
        struct([
          [PAIR.key, key],
          [PAIR.value, value],
        ]),
      );
}
