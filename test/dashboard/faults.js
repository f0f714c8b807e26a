// Sees a fault's banner come and go: node faults.js CHROMIUM LINK IRBUDGET ADMIN [FOLDER]
// The folder gets screenshots.
import assert from 'node:assert/strict';
import {execFileSync} from 'node:child_process';
import {chromium} from 'playwright-core';

const [executablePath, link, irbudget, admin, folder] = process.argv.slice(2);

const args = ['--disable-quic', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'];
const browser = await chromium.launch({executablePath, args});
const page = await browser.newPage({locale: 'en-US'});
page.setDefaultTimeout(60_000);
await page.goto(link);

const banner = page.getByRole('status').getByText(/TotalDamaged.*irbudget repair --totals -n ns/);
await banner.waitFor();
for (const width of [1280, 360]) {
  await page.setViewportSize({width, height: 800});
  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), `it scrolls sideways at ${width}`);
  if (folder) await page.screenshot({path: `${folder}/fault-${width}.png`});
}

execFileSync(irbudget, ['repair', '--totals', '--admin', admin]);
await banner.waitFor({state: 'detached'});
await page.getByText('5 of 100 USD (lifetime)').first().waitFor();
await browser.close();
