export function addLoad(): void {}
