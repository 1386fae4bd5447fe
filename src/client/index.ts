export type {
  ChangesOptions,
  ChangesPage,
  DeleteOptions,
  DeleteSelection,
  Entry,
  ExportOptions,
  Interner,
  RetiredEntry,
  SearchOptions,
  StringId,
  Value,
} from './interner/types.js';
export { type ErrorCode, InterndError } from '../wire/errors.js';
export type { NamespaceInfo, NamespaceSettings } from '../wire/wire.js';
export { Client } from './client.js';
export type { ClientOptions } from './options.js';
