export { type ErrorCode, InterndError } from '../wire/errors.js';
export { Client } from './client.js';
export type {
  ClientOptions,
  Entry,
  ExportOptions,
  RetiredEntry,
  SearchOptions,
  StringId,
  Value,
} from '../interner/types.js';
