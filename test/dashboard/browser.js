// Drives the dashboard as a person would: node browser.js CHROMIUM LINK STRANGER PROXY TOOL [FOLDER]
// The folder gets screenshots.
import assert from 'node:assert/strict';
import {request} from 'node:http';
import {chromium} from 'playwright-core';

const [executablePath, link, stranger, proxy, tool, folder] = process.argv.slice(2);
const origin = new URL(link).origin;

const pay = amount => new Promise((resolve, reject) => {
  const [host, port] = proxy.split(':');
  const options = {host, port, method: 'POST', path: `${tool}/pay`, headers: {'Content-Type': 'application/json'}};
  const sent = request(options, reply => resolve(reply.resume().statusCode));
  sent.on('error', reject);
  sent.end(JSON.stringify({amount}));
});

const post = async (path, body) => {
  const headers = {'Content-Type': 'application/json'};
  const reply = await fetch(`http://${proxy}/irbudget/v1/${path}`, {method: 'POST', headers, body: JSON.stringify(body)});
  assert.ok(reply.ok, await reply.text());
};

const args = ['--disable-quic', '--host-resolver-rules=MAP rebound.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'];
const browser = await chromium.launch({executablePath, args});
const page = await browser.newPage({locale: 'en-US', viewport: {width: 1280, height: 800}});
page.setDefaultTimeout(60_000);
const complaints = [];
page.on('pageerror', error => complaints.push(error.message));
page.on('console', message => {
  if (message.type() === 'error') complaints.push(message.text());
});
page.on('request', sent => {
  if (!sent.url().startsWith(origin)) complaints.push(`it asked for ${sent.url()}`);
});
const section = name => page.getByRole('region', {name});
const sees = (name, text) => section(name).getByText(text).first().waitFor();

await page.goto(link);
await sees('Budgets', '0 of 100 USD (24h)');
assert.equal(page.url(), `${origin}/`, 'the secret stays in the address bar');

// A capability and a hold fill the team's budget. Each is revoked only once that is confirmed.
const dialog = page.getByRole('dialog');
const setAside = async (capability, hold) => {
  await post('capabilities', {amounts: [{unit: 'USD', amount: `${capability}`}]});
  await post('holds', {url: `${tool}/pay`, body: {amount: hold}, ttl: '5m'});
  await sees('Capabilities', `${capability} USD`);
  await sees('Holds', `${hold} USD`);
};
await setAside(22, 18);
for (const [name, amount, left] of [['Capabilities', 22, 18], ['Holds', 18, 0]]) {
  await section(name).getByRole('button', {name: 'Revoke'}).click();
  await dialog.getByRole('button', {name: 'Cancel'}).click();
  assert.equal(await pay(41 - left - amount), 403, 'Cancel revoked it');
  await section(name).getByRole('button', {name: 'Revoke'}).click();
  await dialog.getByText(`${amount} USD`).first().waitFor();
  await dialog.getByRole('button', {name: 'Revoke'}).click();
  await sees(name, 'There are none.');
  await sees('Budgets', new RegExp(`^${left} of 40 USD`));
}
assert.equal(await page.locator('#faults *').count(), 0, 'a sound ledger has a banner');

// Calls appear without a reload.
assert.equal(await pay(30), 200);
assert.equal(await pay(25), 403);
await sees('Budgets', '30 of 40 USD (24h)');
await sees('Decisions', /25 USD x 100.0000% .*BudgetExceeded: .*ns\/team has 10 free/);
await sees('Top spenders', 'ns/buyer');
await section('Decisions').getByLabel('Denials only').check();
await section('Decisions').getByText('Admitted').waitFor({state: 'detached'});

// What a requester wrote stays text, and nothing is approved before it is confirmed.
const exception = page.getByRole('article', {name: 'ns/extra'});
await exception.getByText('<img src=x onerror=alert(1)>').waitFor();
await exception.getByRole('button', {name: 'Approve'}).click();
await dialog.getByRole('button', {name: 'Cancel'}).click();
assert.equal(await pay(25), 403);
await exception.getByRole('button', {name: 'Approve'}).click();
await dialog.getByText('50 USD').waitFor();
await dialog.getByRole('button', {name: 'Approve'}).click();
await exception.getByText('Active').waitFor();
assert.equal(await pay(25), 200);

await page.getByRole('button', {name: /ns\/team/}).click();
await sees('Exposure of ns/team', 'approved 25');
await sees('Exposure of ns/team', 'committed 30');
const height = async layer => (await page.locator(`polygon.${layer}`).boundingBox()).height;
assert.ok(Math.abs(await height('approved') / await height('committed') - 55 / 30) < 0.05, 'the areas are not stacked to scale');

await setAside(6, 3);
const backgrounds = new Set();
for (const [name, colorScheme, width] of [['light', 'light', 1280], ['dark', 'dark', 1280], ['narrow', 'light', 360]]) {
  await page.emulateMedia({colorScheme});
  await page.setViewportSize({width, height: 800});
  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), `the ${name} view scrolls sideways`);
  backgrounds.add(await page.evaluate(() => getComputedStyle(document.body).backgroundColor));
  if (folder) await page.screenshot({path: `${folder}/${name}.png`, fullPage: true});
}
assert.equal(backgrounds.size, 2, 'there is no dark view');
await page.reload();
await sees('Budgets', '64 of 100 USD (24h)');
assert.deepEqual(complaints, []);

// Another page can neither read, decide nor frame, even with the secret.
const other = await page.context().browser().newPage();
await other.goto(stranger);
const secret = new URLSearchParams(new URL(link).hash.slice(1)).get('secret');
const outcome = await other.evaluate(async ([origin, secret]) => {
  const body = JSON.stringify({namespace: 'ns', name: 'extra', decision: 'Revoked'});
  await fetch(`${origin}/api/decide`, {method: 'POST', mode: 'no-cors', body}).catch(() => {});
  const headers = {Authorization: `Bearer ${secret}`};
  return fetch(`${origin}/api/decide`, {method: 'POST', headers, body}).then(() => 'answered', () => 'blocked');
}, [origin, secret]);
assert.equal(outcome, 'blocked');
await other.evaluate(src => new Promise(onload => {
  const frame = Object.assign(document.createElement('iframe'), {src, onload});
  document.body.append(frame);
}), link);
assert.equal(await other.frames()[1].locator('#budgets').count(), 0, 'it can be framed');
assert.equal((await other.goto(link.replace('127.0.0.1', 'rebound.test'))).status(), 403);
await other.goto(origin);
await other.getByRole('alert').getByText('not valid').waitFor();
assert.equal(await pay(20), 200, 'the exception was revoked');

await browser.close();
