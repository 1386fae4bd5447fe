export function consoleRoutes(_a: unknown): void {}
