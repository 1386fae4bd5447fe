import type { InterndError } from '../../wire/errors.js';
import type { Reporter } from '../log.js';
import type { Serial } from '../serial.js';
import type { FileSystem } from '../../system/node-disk.js';
import type { OpenFiles } from './open-files.js';

/** What the files of one store share. */
export interface FileStore {
  readonly directory: string;
  readonly disk: FileSystem;
  readonly files: OpenFiles;
  readonly reporter: Reporter;
  /** Changes to the directory go through it. */
  readonly changes: Serial;
  /** Set once a sync has failed. */
  readonly stopped: InterndError | undefined;
  /** Runs a sync. If it fails, what the disk holds is unknown, and all writes stop for good. */
  guard(sync: () => Promise<void>): Promise<void>;
  syncDirectory(): Promise<void>;
  /** Removes the other files that may hold a namespace's strings. */
  removeCopies(name: string): Promise<void>;
  /** Any other failure, which may pass. */
  unavailable(error: unknown): InterndError;
}
