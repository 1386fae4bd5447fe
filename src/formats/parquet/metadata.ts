/* The parts of Parquet's metadata that we read or change, by their numbers in parquet.thrift. */
import { binary, flag, int32, int64, list, nested } from './thrift.js';

export const Type = { Int32: 1, Int64: 2, Double: 5, ByteArray: 6, Fixed: 7 } as const;
export const Repetition = { Required: 0, Optional: 1, Repeated: 2 } as const;
export const Converted = {
  Utf8: 0,
  Map: 1,
  MapKeyValue: 2,
  List: 3,
  Enum: 4,
  Decimal: 5,
  Uint8: 11,
  Uint32: 13,
  Int8: 15,
  Int64: 18,
  Json: 19,
} as const;
export const PageType = { Data: 0, Dictionary: 2, DataV2: 3 } as const;
export const Encoding = {
  Plain: 0,
  PlainDictionary: 2,
  Rle: 3,
  DeltaPacked: 5,
  DeltaLength: 6,
  DeltaBytes: 7,
  RleDictionary: 8,
  StreamSplit: 9,
} as const;

export const FILE = {
  version: int32(1, 'version'),
  schema: list(2, 'schema', nested),
  rows: int64(3, 'num_rows'),
  rowGroups: list(4, 'row_groups', nested),
  pairs: list(5, 'key_value_metadata', nested),
  createdBy: binary(6, 'created_by'),
  orders: list(7, 'column_orders', nested),
  encryption: nested(8, 'encryption_algorithm'),
};
export const PAIR = { key: binary(1, 'key'), value: binary(2, 'value') };
export const ELEMENT = {
  type: int32(1, 'type'),
  length: int32(2, 'type_length'),
  repetition: int32(3, 'repetition_type'),
  name: binary(4, 'name'),
  children: int32(5, 'num_children'),
  converted: int32(6, 'converted_type'),
  fieldId: int32(9, 'field_id'),
  logical: nested(10, 'logicalType'),
};
export const LOGICAL = {
  string: nested(1, 'STRING'),
  map: nested(2, 'MAP'),
  list: nested(3, 'LIST'),
  enum: nested(4, 'ENUM'),
  decimal: nested(5, 'DECIMAL'),
  integer: nested(10, 'INTEGER'),
  unknown: nested(11, 'UNKNOWN'),
  json: nested(12, 'JSON'),
  uuid: nested(14, 'UUID'),
  float16: nested(15, 'FLOAT16'),
  variant: nested(16, 'VARIANT'),
};
export const INTEGER = { bits: int32(1, 'bitWidth'), isSigned: flag(2, 'isSigned') };
export const VARIANT = { version: int32(1, 'specification_version') };
export const GROUP = {
  chunks: list(1, 'columns', nested),
  bytes: int64(2, 'total_byte_size'),
  rows: int64(3, 'num_rows'),
};
export const CHUNK = {
  path: binary(1, 'file_path'),
  offset: int64(2, 'file_offset'),
  meta: nested(3, 'meta_data'),
};
export const META = {
  type: int32(1, 'type'),
  encodings: list(2, 'encodings', int32),
  path: list(3, 'path_in_schema', binary),
  codec: int32(4, 'codec'),
  values: int64(5, 'num_values'),
  plainBytes: int64(6, 'total_uncompressed_size'),
  bytes: int64(7, 'total_compressed_size'),
  dataOffset: int64(9, 'data_page_offset'),
  indexOffset: int64(10, 'index_page_offset'),
  dictionaryOffset: int64(11, 'dictionary_page_offset'),
  bloomOffset: int64(14, 'bloom_filter_offset'),
  bloomBytes: int32(15, 'bloom_filter_length'),
  geospatial: nested(17, 'geospatial_statistics'),
};
export const PAGE = {
  type: int32(1, 'type'),
  plainBytes: int32(2, 'uncompressed_page_size'),
  bytes: int32(3, 'compressed_page_size'),
  crc: int32(4, 'crc'),
  data: nested(5, 'data_page_header'),
  dictionary: nested(7, 'dictionary_page_header'),
  dataV2: nested(8, 'data_page_header_v2'),
};
export const DATA = {
  values: int32(1, 'num_values'),
  encoding: int32(2, 'encoding'),
  definitionEncoding: int32(3, 'definition_level_encoding'),
  repetitionEncoding: int32(4, 'repetition_level_encoding'),
};
export const DATA_V2 = {
  values: int32(1, 'num_values'),
  encoding: int32(4, 'encoding'),
  definitionBytes: int32(5, 'definition_levels_byte_length'),
  repetitionBytes: int32(6, 'repetition_levels_byte_length'),
  isCompressed: flag(7, 'is_compressed'),
};
