/* What we and other programs keep in a file's footer about its columns, which must change with them. */
import type { Origin } from '../table.js';
import { ArrowSchema } from './arrow-schema.js';
import type { Chosen } from './choose.js';
import {
  type ColumnRecord,
  parseRecords,
  RECORDS_KEY,
  type SavedType,
  saveElement,
} from './column-records.js';
import { UUID_BYTES } from './column-type.js';
import { parseJson } from './json.js';
import { FILE, PAIR } from './metadata.js';
import { PandasSchema } from './pandas-schema.js';
import type { Leaf } from './schema.js';
import { SparkSchema } from './spark-schema.js';
import { find, type Struct, struct, textOf } from './thrift.js';

const ARROW = 'ARROW:schema';
const PANDAS = 'pandas';
const SPARK = 'org.apache.spark.sql.parquet.row.metadata';

/** Earlier releases recorded only this: the names of the columns of ids that had been binary. */
const BINARIES = 'internd.binary';

/** What became of a chosen column. */
export interface Outcome {
  readonly column: Chosen;
  readonly hasNulls: boolean;
  /** Undefined for a column that was decoded. */
  readonly origin?: Origin;
}

interface Schemas {
  readonly arrow?: ArrowSchema;
  readonly pandas?: PandasSchema;
  readonly spark?: SparkSchema;
}

function outputName({ leaf, suffix = '' }: Chosen): string {
  return leaf.name + suffix;
}

function savedTypeOf({ leaf, decodesAs }: Chosen, { arrow, pandas, spark }: Schemas): SavedType {
  if (decodesAs) return { parquet: saveElement(decodesAs) };
  return {
    parquet: saveElement(leaf.element),
    arrow: arrow?.savedTypeOf(leaf),
    pandas: pandas?.savedTypeOf(leaf),
    spark: spark?.savedTypeOf(leaf),
  };
}

export class Annotations {
  readonly records: readonly ColumnRecord[];
  readonly binaries: readonly unknown[];
  private readonly pairs: ReadonlyMap<string, Uint8Array | undefined>;

  constructor(
    footer: Struct,
    private readonly leafCount: number,
  ) {
    const pairs = find(footer, FILE.pairs) ?? [];
    this.pairs = new Map(
      pairs.map((pair) => [textOf(find(pair, PAIR.key)), find(pair, PAIR.value)]),
    );
    this.records = parseRecords(this.pairs.get(RECORDS_KEY));
    const binaries = this.json(BINARIES);
    this.binaries = Array.isArray(binaries) ? binaries : [];
  }

  /** The leaf, as a UUID if only the Arrow schema says that it is one. */
  refined(leaf: Leaf): Leaf {
    const { type } = leaf;
    const mayBeUuid = type.kind === 'fixed' && type.widthBytes === UUID_BYTES;
    const isUuid = mayBeUuid && this.schemasFor([]).arrow?.isUuid(leaf);
    return isUuid ? { ...leaf, type: { ...type, kind: 'uuid' } } : leaf;
  }

  /** The footer's pairs for the output. */
  rewritten(outcomes: readonly Outcome[]): Struct[] | undefined {
    const schemas = this.schemasFor(outcomes.map(({ column }) => column.leaf));
    const { arrow, pandas, spark } = schemas;
    const added = outcomes.flatMap(({ column, origin }) =>
      origin ? { name: outputName(column), ...origin, type: savedTypeOf(column, schemas) } : [],
    );
    for (const { column, hasNulls } of outcomes) {
      arrow?.replace(column, column.record?.type.arrow);
      pandas?.replace(column, hasNulls, column.record?.type.pandas);
      spark?.replace(column, column.record?.type.spark);
    }
    const written = new Set<unknown>(outcomes.map(({ column }) => outputName(column)));
    const listed = (items: unknown[]): string | undefined =>
      items.length > 0 ? JSON.stringify(items) : undefined;

    const pairs = new Map(this.pairs);
    const set = (key: string, text: string | undefined): void => {
      if (text === undefined) pairs.delete(key);
      else pairs.set(key, Buffer.from(text));
      if (key !== ARROW) arrow?.setMetadata(key, pairs.get(key));
    };
    set(PANDAS, pandas?.toString());
    set(SPARK, spark?.toString());
    set(BINARIES, listed(this.binaries.filter((name) => !written.has(name))));
    set(RECORDS_KEY, listed([...this.records.filter(({ name }) => !written.has(name)), ...added]));
    set(ARROW, arrow?.toBase64());
    const structs = [...pairs].map(([key, value]) =>
      struct([
        [PAIR.key, key],
        [PAIR.value, value],
      ]),
    );
    return structs.length > 0 ? structs : undefined;
  }

  private json(key: string): unknown {
    return parseJson(this.pairs.get(key), key);
  }

  /** A schema that does not describe the file's columns is left out, as every reader does without. */
  private schemasFor(leaves: readonly Leaf[]): Schemas {
    const arrow = this.pairs.has(ARROW)
      ? new ArrowSchema(textOf(this.pairs.get(ARROW)))
      : undefined;
    const pandas = this.json(PANDAS);
    const spark = new SparkSchema(this.json(SPARK));
    return {
      arrow: arrow?.leafCount === this.leafCount ? arrow : undefined,
      pandas: pandas === undefined ? undefined : new PandasSchema(pandas),
      spark: leaves.every((leaf) => spark.describes(leaf)) ? spark : undefined,
    };
  }
}
