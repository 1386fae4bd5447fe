/* What pandas keeps in a file about its columns, to give them their dtypes back. */
import { typeOf } from './column-type.js';
import { type JsonObject, objectOf, objectsOf, picked } from './json.js';
import type { Leaf, Replacement } from './schema.js';

const TYPE_KEYS = ['pandas_type', 'numpy_type', 'metadata'];

function typeFor({ leaf, becomes }: Replacement, hasNulls: boolean): JsonObject {
  const type = typeOf(becomes);
  const integer = type.kind === 'integer' && `${type.isSigned ? '' : 'u'}int${type.bits}`;
  const name = integer || (type.kind === 'text' ? 'unicode' : 'bytes');
  if (leaf.maxRepetition > 0)
    return { pandas_type: `list[${name}]`, numpy_type: 'object', metadata: null };
  // With the plain type, pandas would turn a column of integers that has gaps into floats.
  const nullable = name.replace(/^u?i/, (start) => start.toUpperCase());
  return {
    pandas_type: name,
    numpy_type: integer ? (hasNulls ? nullable : name) : 'object',
    metadata: null,
  };
}

export class PandasSchema {
  private readonly columns: JsonObject[];

  constructor(private readonly json: unknown) {
    this.columns = objectsOf(objectOf(json)?.columns) ?? [];
  }

  /** A leaf's type, for `replace` to restore. The order of its categories is not kept. */
  savedTypeOf(leaf: Leaf): JsonObject | undefined {
    const column = this.columnOf(leaf);
    if (!column) return undefined;
    const counts = picked(objectOf(column.metadata), ['num_categories']);
    const metadata = column.pandas_type === 'categorical' ? { ...counts, ordered: false } : null;
    return { ...picked(column, TYPE_KEYS), metadata };
  }

  replace(replacement: Replacement, hasNulls: boolean, savedType?: JsonObject): void {
    const { leaf, suffix } = replacement;
    const column = this.columnOf(leaf);
    if (!column) return;
    const type = { ...typeFor(replacement, hasNulls), ...picked(savedType, TYPE_KEYS) };
    if (suffix === undefined) return void Object.assign(column, type);
    const name = leaf.name + suffix;
    this.columns.splice(this.columns.indexOf(column) + 1, 0, { name, field_name: name, ...type });
  }

  toString(): string {
    return JSON.stringify(this.json);
  }

  /** Only a column at the top has an entry of its own. */
  private columnOf({ path }: Leaf): JsonObject | undefined {
    return this.columns.find(
      (each) => path.length === 1 && (each.field_name ?? each.name) === path[0],
    );
  }
}
