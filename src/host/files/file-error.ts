import { messageOf, PartitureError } from '../../base/errors.js';

const CAUSES: Readonly<Record<string, string>> = {
  ENOENT: 'it or its folder does not exist. Check the path',
  ENOTDIR: 'a part of its path is not a folder. Check the path',
  EISDIR: 'it is a folder. Name a file',
  EACCES: 'this user may not. Check the owner and permissions of the file and its folder',
  EPERM: 'this user or this file system does not allow it. Check the permissions, or use a local disk',
  EROFS: 'the file system is read-only. Choose another place',
  ENOSPC: 'the disk is full. Make room',
};

export function systemCodeOf(thrown: unknown): string | undefined {
  return thrown instanceof Error ? (thrown as NodeJS.ErrnoException).code : undefined;
}

/** Puts what the system reported about a file into words. A missing file to read has its own code, `FILE_NOT_FOUND`. */
export function fileError(action: 'read' | 'write', path: string, cause: unknown): PartitureError {
  if (cause instanceof PartitureError) return cause;
  const systemCode = systemCodeOf(cause) ?? '';
  const readCode = systemCode === 'ENOENT' ? 'FILE_NOT_FOUND' : 'FILE_UNREADABLE';
  const message = `Cannot ${action} ${path}: ${CAUSES[systemCode] ?? messageOf(cause)}.`;
  return new PartitureError(action === 'read' ? readCode : 'FILE_UNWRITABLE', message, { cause });
}
