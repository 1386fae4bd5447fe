import type { LogEnvironment } from '../log/log.js';
import { NODE_SYSTEM } from '../system/node-system.js';
import { removeOnExit } from './signals.js';
import { WARNINGS } from './terminal.js';

/** What a command gives a store: it owns the process, and so can clean up after a signal. */
export const ENVIRONMENT: LogEnvironment = { ...NODE_SYSTEM, reporter: WARNINGS, removeOnExit };
