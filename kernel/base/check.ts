/* Assertions. They trap in the checked build, and cost nothing in the other. */
export class Check {
  @inline static that(holds: bool): void {
    if (!ASC_NO_ASSERT && !holds) unreachable();
  }

  /** `sizeBytes` at `at` lie within the block. */
  @inline static inside(at: usize, sizeBytes: usize, block: usize, blockBytes: usize): void {
    Check.that(at >= block && <u64>(at - block) + sizeBytes <= <u64>blockBytes);
  }
}
