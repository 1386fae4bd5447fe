/*
 * Checks that a namespace is a continuation of the file that `export --append` is to add to.
 *
 * An export records no epoch or timeline, and no sample of its lines can stand for one. So every
 * line is compared with what the namespace would export for that id now. Within one history, an id
 * changes in only one way: its string is deleted. Any other difference is a drop or a restore.
 */
import { fromWire, toBytes } from '../../client/interner/framing.js';
import type { Session } from '../../client/interner/session.js';
import { IdSet } from '../../store/id-set.js';
import { parseJson } from '../../wire/errors.js';
import type { LineBlock } from '../../wire/text/lines.js';
import { MAX_ID, type WireEntry, type WireValue } from '../../wire/wire.js';

/** What the file holds. */
export interface EarlierExport {
  readonly nextId: number;
  /** The ids that the file knows to be deleted. */
  readonly deleted: IdSet;
}

/** The namespace's own export, read a line at a time. */
class CurrentExport {
  /** The id of the next entry. */
  nextId = 0;
  private blocks: AsyncIterator<Buffer> | undefined;
  private lines: string[] = [];
  private at = 0;

  constructor(private readonly session: Session) {}

  /** Passes over the next line if it is already here, has a string, and is exactly `line`. */
  takeIfSame(line: string): boolean {
    if (line !== this.lines[this.at] || !line.endsWith('"}')) return false;
    this.at++;
    this.nextId++;
    return true;
  }

  /** The entry of `id`, or the run of skipped ids from there. Undefined if it is not given yet. */
  async take(id: number): Promise<WireEntry | undefined> {
    if (id !== this.nextId) await this.close();
    this.blocks ??= this.session.export(id, false)[Symbol.asyncIterator]();
    if (this.at === this.lines.length) {
      const step = await this.blocks.next();
      if (step.done) return undefined;
      [this.lines, this.at] = [step.value.toString().split('\n').slice(0, -1), 0];
    }
    const entry = parseJson<WireEntry>(this.lines[this.at++]);
    this.nextId = id + (entry.count ?? 1);
    return entry;
  }

  async close(): Promise<void> {
    await this.blocks?.return?.();
    [this.blocks, this.lines, this.at] = [undefined, [], 0];
  }
}

type Line = Partial<WireEntry> & { readonly deletes?: number[] };

function isId(value: unknown): boolean {
  return Number.isInteger(value) && (value as number) >= 0 && (value as number) <= MAX_ID;
}

function isExportLine({ id, string, count, deletes = [], ...others }: Line): boolean {
  if (Object.keys(others).length > 0 || !Array.isArray(deletes) || !deletes.every(isId))
    return false;
  if (id === undefined) return string === undefined && count === undefined;
  if (count !== undefined) return isId(id) && string === null && count > 0 && isId(count - 1);
  const text: unknown = typeof string === 'object' && string !== null ? string.base64 : string;
  return isId(id) && (string === null || typeof text === 'string');
}

function isSameString(left: WireValue, right: WireValue): boolean {
  return Buffer.compare(toBytes(fromWire(left)), toBytes(fromWire(right))) === 0;
}

class Comparison implements EarlierExport {
  nextId = 0;
  readonly deleted = new IdSet();
  /** The ids of the file's entries that are deleted in the namespace. */
  private readonly deletedHere = new IdSet();
  private line = 0;

  constructor(
    private readonly path: string,
    private readonly current: CurrentExport,
  ) {}

  async checkBlock({ text, firstLine }: LineBlock): Promise<void> {
    const lines = text.toString().split('\n');
    this.line = firstLine + lines.length - 1;
    if (lines.pop() !== '') throw this.broken('has no end');
    for (let index = 0; index < lines.length; index++) {
      if (this.current.nextId === this.nextId && this.current.takeIfSame(lines[index])) {
        this.nextId++;
      } else {
        this.line = firstLine + index;
        await this.checkLine(this.parse(lines[index]));
      }
    }
  }

  private parse(text: string): Line {
    let line: Line;
    try {
      line = { ...(JSON.parse(text.trim() || '{}') as object) };
    } catch {
      throw this.broken('is not JSON');
    }
    if (!isExportLine(line)) throw this.broken('is not a line of an export');
    return line;
  }

  private async checkLine({ id, string = null, count, deletes = [] }: Line): Promise<void> {
    for (const each of deletes) {
      if (!this.deletedHere.has(each))
        throw this.diverged(`deletes id ${each}, which is not deleted in the namespace`);
      this.deleted.add(each);
    }
    if (id === undefined) return;
    if (id > this.nextId) throw this.broken(`leaves a gap: the next id there is ${this.nextId}`);
    if (count === undefined) await this.checkEntry(id, string);
    else await this.checkSkip(id, id + count);
    this.nextId = Math.max(this.nextId, id + (count ?? 1));
  }

  private async checkEntry(id: number, string: WireValue | null): Promise<void> {
    const here = await this.current.take(id);
    if (!here) throw this.diverged(`has id ${id}, which the namespace has not given`);
    if (here.count !== undefined)
      throw this.diverged(`has id ${id}, which the namespace has skipped`);
    if (here.string === null) this.deletedHere.add(id);
    else if (string === null || !isSameString(string, here.string))
      throw this.diverged(`and the namespace disagree on id ${id}`);
    if (string !== null) return;
    if (id < this.nextId && !this.deleted.has(id))
      throw this.broken(`retires id ${id}, which no line has deleted, so it does not import`);
    this.deleted.add(id);
  }

  /** The namespace's run may be longer, since it joins skips that follow each other. */
  private async checkSkip(firstId: number, endId: number): Promise<void> {
    for (let id = firstId; id < endId;) {
      const count = (await this.current.take(id))?.count;
      if (count === undefined) throw this.diverged(`skips id ${id}, and the namespace has not`);
      id += count;
    }
  }

  private broken(problem: string): Error {
    return new Error(
      `${this.path} can't be added to: line ${this.line} ${problem}. Take a full export.`,
    );
  }

  private diverged(difference: string): Error {
    return this.broken(
      `${difference}. The file is of another namespace, or this one was dropped or restored since`,
    );
  }
}

/** Throws unless the file, with the namespace's later changes added, would import as the namespace is. */
export async function checkEarlierExport(
  path: string,
  blocks: AsyncIterable<LineBlock>,
  session: Session,
): Promise<EarlierExport> {
  const current = new CurrentExport(session);
  const comparison = new Comparison(path, current);
  try {
    for await (const block of blocks) await comparison.checkBlock(block);
  } finally {
    await current.close();
  }
  return comparison;
}
