export { type ErrorCode, InterndError } from '../codec/errors.js';
export { Client } from './client.js';
export type {
  ClientOptions,
  Entry,
  ExportOptions,
  SearchOptions,
  StringId,
  Value,
} from './types.js';
