import { InterndError } from '../../wire/errors.js';
import { type NamespaceSettings, SETTING_NAMES } from '../../wire/wire.js';

/**
 * A copy of a caller's change of settings. It refuses a misspelt name, which would set nothing, and
 * a number such as NaN, which JSON would write as the null that removes a setting.
 */
export function takeSettings(change: unknown): Partial<NamespaceSettings> {
  const names: readonly string[] = SETTING_NAMES;
  const known = `The settings are ${names.join(', ')}.`;
  if (typeof change !== 'object' || change === null)
    throw new InterndError('INVALID_REQUEST', `Give an object. ${known}`);
  for (const [name, value] of Object.entries<unknown>({ ...change })) {
    if (!names.includes(name))
      throw new InterndError('INVALID_REQUEST', `There is no setting "${name}". ${known}`);
    if ((value ?? null) !== null && !Number.isSafeInteger(value))
      throw new InterndError('INVALID_REQUEST', `${name} must be a whole number, or null.`);
  }
  return { ...change };
}
