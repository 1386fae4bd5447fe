import { test } from 'vitest';
import { historyHolds } from '../helpers/history.js';
import { usePostgres } from '../helpers/postgres.js';

const postgres = usePostgres();

test('on files, no id has two strings and no answer is lost', () => historyHolds(24));

test('on PostgreSQL, no id has two strings and no answer is lost', () =>
  historyHolds(14, postgres));
