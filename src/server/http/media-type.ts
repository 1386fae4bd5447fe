import { CR, LF, OPEN_BRACE, SPACE, TAB } from '../../wire/bytes.js';
import { isKnownEncoding } from '../../wire/text/encoding.js';
import { InterndError } from '../../wire/errors.js';
import { type Format, MEDIA_TYPES } from '../../wire/wire.js';

interface MediaType {
  /** Undefined where the sender did not really say: no type, or `curl -d`'s. */
  readonly format: Format | undefined;
  readonly charset: string | undefined;
}

const FORM = 'application/x-www-form-urlencoded';
const PLAIN_JSON: MediaType = { format: 'json', charset: undefined };

/** White space, and the bytes of a byte-order mark or of UTF-16's padding. */
const BEFORE_JSON = new Set([SPACE, TAB, CR, LF, 0, 0xef, 0xbb, 0xbf, 0xfe, 0xff]);
const MAX_SNIFF_BYTES = 1024;

function unsupported(problem: string): InterndError {
  return new InterndError(
    'UNSUPPORTED_MEDIA_TYPE',
    `${problem} Add the header "Content-Type: text/plain" for one element a line, "Content-Type: application/json" for JSON, or "Content-Type: application/octet-stream".`,
  );
}

export function charsetOf(header = ''): string | undefined {
  const charset = /;\s*charset\s*=\s*"?([^";\s]+)/i.exec(header)?.[1];
  if (charset === undefined || isKnownEncoding(charset)) return charset;
  const message = `The charset "${charset}" is not known. Use one like utf-8 or windows-1252.`;
  throw new InterndError('UNSUPPORTED_MEDIA_TYPE', message);
}

export function mediaTypeOf(header = ''): MediaType {
  if (header === MEDIA_TYPES.json) return PLAIN_JSON;
  const type = header.split(';', 1)[0].trim().toLowerCase();
  const format = (Object.keys(MEDIA_TYPES) as Format[]).find((each) => MEDIA_TYPES[each] === type);
  if (format === undefined && type !== '' && type !== FORM) {
    throw unsupported(`The body's type, ${type}, is not one that this route reads.`);
  }
  return { format, charset: format === 'frames' ? undefined : charsetOf(header) };
}

/** The format of a body whose type does not say. Only JSON can be told by looking. */
export function sniffFormat(body: Uint8Array): Format {
  const first = body.subarray(0, MAX_SNIFF_BYTES).find((byte) => !BEFORE_JSON.has(byte));
  if (first === OPEN_BRACE) return 'json';
  throw unsupported('The body has no type of its own, and is not a JSON object.');
}
