import { Command } from 'commander';
import { onTestFinished } from 'vitest';
import { MIB } from '#dist/src/allocators/primitives/heap.js';
import { planOf, withDecodeFlags, withEncodeFlags } from '#dist/src/cli/column-flags.js';
import { StoreMapper } from '#dist/src/cli/mappers.js';
import { openTable } from '#dist/src/formats/open.js';
import { LocalConnection } from '#dist/src/library/local-connection.js';

const CHUNK_BYTES = 65_536;

function* chunksOf(bytes) {
  for (let at = 0; at < bytes.length; at += CHUNK_BYTES) yield bytes.subarray(at, at + CHUNK_BYTES);
}

/** `encode` and `decode` of text in this process, on a new store: far quicker than the commands. */
export async function columnCommands(config = {}) {
  const connection = await LocalConnection.open(
    { storage: { kind: 'ephemeral' }, memoryBytes: 256 * MIB, workers: 1, ...config },
    {},
  );
  onTestFinished(() => connection.close());
  let count = 0;

  /** Each call has a namespace of its own. `said` is the warnings, and then any refusal. */
  return () => {
    const namespace = `case${count++}`;
    const runner = (withFlags) => async (input, args) => {
      const command = withFlags(new Command()).parse(args.split(' '), { from: 'user' });
      const flags = { ...command.opts(), namespace };
      const encoding = flags.knownOnly ? 'lookup' : 'intern';
      const plan = planOf(flags, withFlags === withDecodeFlags ? 'resolve' : encoding);
      const said = [];
      const pieces = [];
      try {
        const warn = flags.strict ? plan.warn : (message) => said.push(message);
        const source = { chunks: chunksOf(Buffer.from(input)), isPart: true };
        const table = await openTable(source, { ...plan, warn });
        table.check?.();
        const { namespaces, operation } = plan;
        const mapper = await StoreMapper.open(connection, namespaces, operation, flags.below);
        for await (const piece of table.transcode(mapper)) pieces.push(piece);
      } catch (error) {
        return { said: [...said, error.message].join('\n'), isRefused: true };
      }
      return {
        text: Buffer.concat(pieces.map(({ bytes }) => bytes)).toString(),
        said: said.join('\n'),
        unknownCells: pieces.at(-1).unknownCells,
        largestPiece: Math.max(...pieces.map(({ bytes }) => bytes.length)),
      };
    };
    return { encode: runner(withEncodeFlags), decode: runner(withDecodeFlags) };
  };
}
