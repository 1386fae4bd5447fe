export { type Config, ConfigError } from './cli/config.js';
export { createServer, type Server } from './cli/server.js';
