/* Spells out what can't be seen in a string, so that two strings that differ also look different. */
import { type ComponentChild, h } from './preact.js';

/** Runs of spaces, and of the characters that have no shape: controls, joiners and the like. */
const BLANK = /([\p{C}\p{Z}\p{Default_Ignorable_Code_Point}\u2800]+)/u;

/** The same, and combining accents: `e` followed by U+0301 looks just like `é`. */
const BLANK_OR_COMBINING = /([\p{C}\p{Z}\p{Default_Ignorable_Code_Point}\u2800\p{M}]+)/u;

const SYMBOLS: Partial<Record<string, string>> = {
  ' ': '␣',
  '\t': '\\t',
  '\n': '\\n',
  '\r': '\\r',
};

function symbolOf(character: string): string {
  const hex = (character.codePointAt(0) ?? 0).toString(16).toUpperCase();
  return SYMBOLS[character] ?? `U+${hex.padStart(4, '0')}`;
}

export function withMarks(text: string): ComponentChild {
  // Splitting on a pattern with a group leaves its matches at the odd positions.
  const parts = text.split(text === text.normalize() ? BLANK : BLANK_OR_COMBINING);
  return parts.map((part, at) => {
    const isSpaceBetweenWords = part === ' ' && parts[at - 1] !== '' && parts[at + 1] !== '';
    if (at % 2 === 0 || isSpaceBetweenWords) return part;
    return h('mark', null, Array.from(part, symbolOf).join(''));
  });
}
