import { InvalidArgumentError, Option } from 'commander';
import { isKnownEncoding } from '../codec/encoding.js';
import { parseSize } from '../service/sizes.js';

export function wholeNumber(text: string): number {
  if (!/^\d+$/.test(text.trim())) throw new InvalidArgumentError('Give a whole number.');
  return Number(text);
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
  if (!/^(\d+\.?\d*|\.\d+)$/.test(text.trim())) throw new InvalidArgumentError('Give a number.');
  return Number(text);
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
