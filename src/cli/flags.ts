import { readFileSync } from 'node:fs';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { isServerUrl, isToken } from '../client/options.js';
import { isKnownEncoding } from '../wire/text/encoding.js';
import { parseSize } from '../wire/text/sizes.js';
import { messageOf } from '../wire/errors.js';
import { NAMESPACE_PATTERN } from '../wire/wire.js';

export function wholeNumber(text: string): number {
  if (/^\d+$/.test(text.trim()) && Number.isSafeInteger(Number(text))) return Number(text);
  throw new InvalidArgumentError('Give a whole number in digits alone, like 1000, below 2^53.');
}

export function between(least: number, most: number): (text: string) => number {
  return (text) => {
    const value = wholeNumber(text);
    if (value >= least && value <= most) return value;
    throw new InvalidArgumentError(`Give a number from ${least} to ${most}.`);
  };
}

export function listOf<T>(parse: (item: string) => T): (text: string) => T[] {
  return (text) => [...new Set(text.split(',').map((item) => parse(item.trim())))];
}

export function someOf(choices: readonly string[], orNone = false): (text: string) => string[] {
  const parse = listOf((item) => {
    if (choices.includes(item)) return item;
    throw new InvalidArgumentError(
      `Choose from ${choices.join(', ')}${orNone ? ', or none' : ''}.`,
    );
  });
  return (text) => (orNone && text === 'none' ? [] : parse(text));
}

export function decimal(text: string): number {
  if (/^(\d+\.?\d*|\.\d+)$/.test(text.trim()) && Number(text) <= Number.MAX_SAFE_INTEGER)
    return Number(text);
  throw new InvalidArgumentError('Give a number, like 0.25.');
}

export function size(text: string): number {
  const bytes = parseSize(text);
  if (bytes === undefined) throw new InvalidArgumentError('Give a size, like 65536 or 64MiB.');
  return bytes;
}

export function encodingName(name: string): string {
  if (!isKnownEncoding(name))
    throw new InvalidArgumentError('Give one like windows-1252 or utf-16le.');
  return name;
}

export function serverUrl(text: string): string {
  if (isServerUrl(text)) return text;
  throw new InvalidArgumentError('Give a URL like http://127.0.0.1:7070, or unix:PATH.');
}

export function token(text: string): string {
  if (isToken(text)) return text;
  throw new InvalidArgumentError('Give printable ASCII. Check it for a line end.');
}

export function namespaceName(text: string): string {
  if (NAMESPACE_PATTERN.test(text)) return text;
  throw new InvalidArgumentError('Give up to 64 of a-z, 0-9, _, . and -, like tenant.a.');
}

export interface InputFlags {
  null?: boolean;
  encoding?: string;
}

export function withEncoding(command: Command): Command {
  return command.option(
    '--encoding <name>',
    'the encoding of input that is not UTF-8',
    encodingName,
  );
}

export function withFile(command: Command): Command {
  return withEncoding(command).argument(
    '[file]',
    'plain, gzip or zstd; standard input if none, or "-"',
  );
}

export function withInputFlags(command: Command): Command {
  return withFile(command).option('-0, --null', 'NUL-separated bytes, not lines of text');
}

/** The environment variable of a flag: `--data-dir` is INTERND_DATA_DIR. */
export function variableOf(flags: string): string {
  const name = /--([a-z-]+)/.exec(flags)?.[1] ?? '';
  return `INTERND_${name.toUpperCase().replaceAll('-', '_')}`;
}

/** A flag that can also be set in the environment. */
export function setting(
  flags: string,
  description: string,
  parse?: (text: string) => unknown,
): Option {
  const option = new Option(flags, description).env(variableOf(flags));
  return parse ? option.argParser(parse) : option;
}

function pemFile(path: string): string {
  try {
    const text = readFileSync(path, 'utf8');
    if (text.includes('-----BEGIN')) return text;
    throw new Error('it holds no PEM');
  } catch (error) {
    throw new InvalidArgumentError(`The file can't be used (${messageOf(error)}).`);
  }
}

/** Their values are the files' text. */
export function withTlsFlags(command: Command): Command {
  return command
    .addOption(setting('--ca <file>', 'the authority to trust, for https', pemFile))
    .addOption(setting('--cert <file>', 'a certificate to show to the server', pemFile))
    .addOption(setting('--key <file>', "that certificate's key", pemFile));
}
