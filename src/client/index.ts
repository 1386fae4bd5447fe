export type {
  Entry,
  ExportOptions,
  Interner,
  RetiredEntry,
  SearchOptions,
  StringId,
  Value,
} from './interner/types.js';
export { type ErrorCode, InterndError } from '../wire/errors.js';
export { Client } from './client.js';
export type { ClientOptions } from './options.js';
