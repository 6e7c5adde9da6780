import { existsSync } from 'node:fs';
import path from 'node:path';
import { chromium, type Browser, type BrowserContextOptions, type Page } from 'playwright-core';
import { afterAll, expect, onTestFinished, type TestContext } from 'vitest';

function findChromium(): string | undefined {
  if (process.env.CHROMIUM) return process.env.CHROMIUM;
  const folders = (process.env.PATH ?? '').split(path.delimiter);
  return ['chromium', 'chromium-browser', 'google-chrome']
    .flatMap((name) => folders.map((folder) => path.join(folder, name)))
    .find((file) => existsSync(file));
}

export interface PageOptions extends BrowserContextOptions {
  /** Console errors that the test brings about on purpose. */
  readonly expectedErrors?: RegExp;
}

/**
 * Gives a function that opens a page in one Chromium for the whole file. The test fails on a console error, an uncaught
 * exception, or a request to any origin but the page's own, which is stopped before it leaves.
 *
 * @example
 * const openPage = useBrowser();
 * test('shows the order', async (context) => { const page = await openPage(context, url); });
 */
export function useBrowser() {
  let browser: Promise<Browser> | undefined;
  afterAll(async () => (await browser)?.close());

  return async (test: Pick<TestContext, 'skip'>, url: string, options: PageOptions = {}): Promise<Page> => {
    const executablePath = findChromium();
    const missing = 'Chromium is not on PATH. Install it, or set CHROMIUM to its path.';
    if (!executablePath && process.env.CI) throw new Error(missing);
    if (!executablePath) test.skip(missing);
    browser ??= chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] });

    const { expectedErrors, ...contextOptions } = options;
    const context = await (await browser).newContext({ viewport: { width: 1360, height: 860 }, ...contextOptions });
    const faults: string[] = [];
    const { origin } = new URL(url);
    await context.route(
      (requested) => requested.origin !== origin,
      (route) => {
        faults.push(`A request to another host: ${route.request().url()}`);
        return route.abort();
      },
    );
    context.on('weberror', (error) => faults.push(`Uncaught: ${error.error().stack}`));
    context.on('console', (message) => {
      if (message.type() === 'error' && !expectedErrors?.test(message.text()))
        faults.push(`Console: ${message.text()} (${message.location().url})`);
    });
    context.setDefaultTimeout(20_000);
    // These run last first, so the page is closed before a server that the test started earlier.
    onTestFinished(async () => {
      await context.close();
      expect(faults).toEqual([]);
    });
    const page = await context.newPage();
    await page.goto(url);
    return page;
  };
}
