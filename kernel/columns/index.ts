/* The kernel's exports for tables. `src/table/wasm/columns-exports.ts` has their types. */
export { cellCount, lineOfCell, writeCellLines, writeRowWidths } from './cell';
export { writeCellIds, writeCellStrings } from './cells';
export { doubtedLine, scanCsv, scannedLines } from './csv';
export { setDialect } from './dialect';
export { setHeader } from './header';
export { emptyStringLine, scanJsonLines, scannedJsonLines, writeJsonCells } from './json-lines';
export { splicedNote, splicedUnknownCells, startSplice } from './splice';
export { spliceCsvIds, spliceCsvStrings } from './splice-csv';
export { spliceJsonIds, spliceJsonStrings } from './splice-json';
