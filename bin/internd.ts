#!/usr/bin/env node
import { addLoad } from '../load/command.js';
import { runProgram } from '../src/cli/program.js';

await runProgram(addLoad);
