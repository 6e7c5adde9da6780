import { existsSync, readdirSync } from 'node:fs';
import { printable } from 'partiture-ts';

const demoOf = (name: string) => new URL(`${name}/demo.ts`, import.meta.url);
const names = readdirSync(new URL('.', import.meta.url)).filter((name) => existsSync(demoOf(name)));
const [wanted] = process.argv.slice(2);

if (wanted !== undefined && names.includes(wanted)) {
  // eslint-disable-next-line partiture/rooms -- The name is that of a folder beside this file.
  await import(`./${wanted}/demo.ts`);
} else {
  if (wanted !== undefined) console.error(`There is no example called "${printable(wanted)}".`);
  console.error(`Run one with: npm run example -- NAME\nThe names are: ${names.join(', ')}`);
  process.exitCode = 2;
}
