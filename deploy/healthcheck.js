// The image's health check. It asks its own container for /readyz, and sends nothing secret.
// It finds the server by the same variables that set the server up.
import { get } from 'node:http';
import { connect } from 'node:net';

const setting = (name) => process.env[`INTERND_${name}`] || undefined;

const host = { '0.0.0.0': '127.0.0.1', '::': '::1' }[setting('HOST')] ?? setting('HOST');
const port = Number(setting('PORT'));

function askIfReady(where) {
  get({ ...where, path: '/readyz' }, ({ statusCode }) => process.exit(statusCode === 200 ? 0 : 1));
}

if (setting('HEALTH_PORT')) askIfReady({ host, port: Number(setting('HEALTH_PORT')) });
else if (setting('SOCKET')) askIfReady({ socketPath: setting('SOCKET') });
// Under TLS it would need the authority, and perhaps a certificate, so it sees only that the port is open.
else if (setting('TLS_CERT')) connect(port, host, () => process.exit(0));
else askIfReady({ host, port });
