/* The headers that requests and answers may have, as the OpenAPI document describes them. */
import { COUNT, type Schema, TEXT } from '../schemas.js';

type Headers = Record<string, { description: string; schema: Schema }>;

/** An answer about one namespace has these. */
export const HISTORY_OF_ANSWER: Headers = {
  'Internd-Epoch': {
    description: 'The epoch of the namespace. Send it back with each later request.',
    schema: TEXT,
  },
  'Internd-Timeline': {
    description:
      'How far its history goes. Send the latest back. It is empty until there is an id.',
    schema: TEXT,
  },
  'Internd-Deleted': {
    description: 'How many of its ids are retired. When this grows, a cache must be emptied.',
    schema: COUNT,
  },
  'Internd-Expire-After': {
    description:
      'Its expireAfterSeconds, while that is set. A cache may answer an intern for a tenth of this.',
    schema: COUNT,
  },
};

/** With these, a request gets EPOCH_MISMATCH rather than ids of another history. */
export const HISTORY_OF_REQUEST: Headers = {
  'Internd-Epoch': {
    description: 'As an earlier answer had it. The request is refused after a drop.',
    schema: TEXT,
  },
  'Internd-Timeline': {
    description: 'As the latest answer had it. The request is refused if a restore has lost ids.',
    schema: TEXT,
  },
  'Internd-Deleted': {
    description:
      'As the latest answer had it, beside Internd-Timeline. The request is refused if a restore has lost deletes.',
    schema: COUNT,
  },
};

export const OF_BODY: Headers = {
  'Content-Encoding': { description: 'gzip or zstd, if the body is compressed.', schema: TEXT },
};

export const RETRY_AFTER: Headers = {
  'Retry-After': { description: 'The seconds to wait before sending it again.', schema: COUNT },
};

export const WWW_AUTHENTICATE: Headers = {
  'WWW-Authenticate': { description: 'Always "Bearer".', schema: TEXT },
};
