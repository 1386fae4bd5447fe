/**
 * Attributes that keep a phone from changing what is typed. `autocorrect` is a boolean property in
 * some browsers and unknown to others, and Preact sets it as an attribute only under this spelling.
 */
export const PLAIN_TEXT = {
  autoCorrect: 'off',
  autocapitalize: 'off',
  autocomplete: 'off',
  spellcheck: false,
} as const;
