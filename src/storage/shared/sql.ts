/** SQL for all of the tests that are given. */
export function allOf(parts: readonly (string | false | undefined)[]): string {
  return parts.filter(Boolean).join(' AND ') || 'TRUE';
}

/** SQL that is true or false, never null: whether the version in a column had come by `version`, or by now. */
export function happened(column: string, version: string | undefined): string {
  return version === undefined ? `(${column} IS NOT NULL)` : `coalesce(${column} <= ${version}, FALSE)`;
}
