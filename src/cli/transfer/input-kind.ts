/* Tells our own export from a table, where the flags of `import` do not say which it is given. */
import { KIB } from '../../allocators/primitives/heap.js';
import { sniff } from '../../formats/open.js';
import type { Plan } from '../../formats/table.js';
import { peek } from '../../wire/text/blocks.js';
import type { openInput } from '../terminal.js';

export type Input = Awaited<ReturnType<typeof openInput>>;

const SAMPLE_BYTES = 4 * KIB;

/** What only an export's lines hold. Inside a string, the quotes would be escaped. */
const EXPORT_MARKS = ['"string":null,"count":', '"deletes":['];
const LONGEST_MARK = Math.max(...EXPORT_MARKS.map(({ length }) => length));

/** The ASCII of the start of a text, whether that is UTF-8 or UTF-16. */
function asciiOf(head: Buffer): string {
  return head.toString('latin1', 0, SAMPLE_BYTES).replace(/[^\t-~]/g, '');
}

function isJson(head: Buffer): boolean {
  return /^\s*\{/.test(asciiOf(head));
}

/** `header` is text that has the header which `export --output` writes, and so needs no flags. */
export type InputKind = 'parquet' | 'json' | 'header' | 'unknown';

/** The input that is returned is to be read in place of the one that was given. */
export async function kindOf(
  input: Input,
  format: Plan['format'],
): Promise<{ kind: InputKind; input: Input }> {
  const { isParquet, source } = await sniff(input, format);
  if (isParquet) return { kind: 'parquet', input: { ...input, ...source } };
  const isEnough = (start: Buffer): boolean => start.length >= SAMPLE_BYTES || isJson(start);
  const { head, all } = await peek(source.chunks, isEnough);
  const hasHeader = /^(?=.*\bid\b)(?=.*\bstring\b)/im.test(asciiOf(head));
  const kind = isJson(head) ? 'json' : hasHeader ? 'header' : 'unknown';
  return { kind, input: { ...input, chunks: all, path: undefined } };
}

/**
 * Passes JSON lines on, unless they turn out to be an export with deletes or skipped ids. Read as
 * a table, that would bring deleted strings back, and give retired ids again.
 */
export async function* refusingExports(
  chunks: AsyncIterable<Uint8Array>,
): AsyncGenerator<Uint8Array> {
  let tail = Buffer.alloc(0);
  for await (const chunk of chunks) {
    const text = Buffer.concat([tail, chunk]);
    if (EXPORT_MARKS.some((mark) => text.includes(mark)))
      throw new Error(
        'This is an export with deleted or skipped ids, which a table does not have. Import it alone, with no flag for tables such as --columns, --format or --retire-gaps.',
      );
    tail = text.subarray(-LONGEST_MARK);
    yield chunk;
  }
}
