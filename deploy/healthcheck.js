// The image's health check. It asks its own container for /readyz, and sends nothing secret.
import { get } from 'node:http';
import { connect } from 'node:net';

const { INTERND_PORT: port, INTERND_TLS_CERT: certificate } = process.env;

// Under TLS it would need the authority, and perhaps a certificate, so it sees only that the port is open.
if (certificate) connect(Number(port), '127.0.0.1', () => process.exit(0));
else
  get(`http://127.0.0.1:${port}/readyz`, ({ statusCode }) =>
    process.exit(statusCode === 200 ? 0 : 1),
  );
