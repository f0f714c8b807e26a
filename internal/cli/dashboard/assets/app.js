import {byId, show, note, idOf} from './dom.js';
import {chart} from './chart.js';
import * as panels from './panels.js';
import * as setAside from './set-aside.js';

const refreshEvery = 2000;
const maxEvents = 100;
const maxSamples = 2000;

// takeLink stores the link's secret and returns its namespace. It clears the address bar, which keeps the secret out of
// the history and of screenshots.
function takeLink() {
  const link = new URLSearchParams(location.hash.slice(1));
  if (link.has('secret')) sessionStorage.secret = link.get('secret');
  history.replaceState(null, '', '/');
  return link.get('namespace');
}
const firstNamespace = takeLink();
addEventListener('hashchange', takeLink);

async function api(name, request) {
  const options = {method: 'POST', headers: {Authorization: `Bearer ${sessionStorage.secret}`}, body: JSON.stringify(request)};
  const reply = await fetch(`/api/${name}`, options).catch(() => {
    throw new Error('irbudget dashboard is not running.');
  });
  if (!reply.ok) throw new Error(await reply.text());
  return reply.json();
}

// selected is the NAMESPACE/NAME of the budget whose exposure is drawn.
let selected;
let trees = [];
// feed has the decisions that are shown, and where to read the next ones.
let feed = {};
// samples has what was reserved of the selected budget at each refresh.
let samples = [];

// showError shows an error in an element, or hides the element if there is none.
function showError(id, error) {
  byId(id).hidden = !error;
  byId(id).textContent = error?.message ?? '';
}

function select(id) {
  selected = id;
  samples = [];
  show('budgets', panels.budgets(trees, selected, select));
  refresh();
}

// confirmThen sends nothing until the person agrees. A refusal is shown in the dialog, which stays open.
function confirmThen(verb, subject, terms, send) {
  byId('question').textContent = `${verb} ${subject}?`;
  byId('proceed').textContent = verb;
  show('terms', terms);
  showError('refusal');
  byId('proceed').onclick = () => send().then(() => {
    byId('confirm').close();
    refresh();
  }, error => showError('refusal', error));
  byId('confirm').showModal();
}

function ask(status, verb, decision) {
  const {namespace, name, uid} = status.exception;
  confirmThen(verb, `${namespace}/${name}`, panels.terms(status), () => api('decide', {namespace, name, uid, decision}));
}

// showSetAside fills the panel of capabilities or of holds. A ledger too old to list them spoils only that panel.
async function showSetAside(kind) {
  const revoke = item => {
    const {namespace} = kind.agent(item);
    const send = () => api(`revoke-${kind.singular}`, {namespace, id: item.id});
    confirmThen('Revoke', `this ${kind.singular}`, [setAside.terms(kind, item), note(kind.consequence)], send);
  };
  try {
    const reply = await api(kind.plural, {});
    show(kind.plural, setAside.list(kind, reply[kind.plural], revoke));
  } catch (error) {
    show(kind.plural, note(`They cannot be listed: ${error.message}`));
  }
}

async function showExposure(namespace, name) {
  const reply = await api('exposure', {namespace, name, span: `${byId('span').value}s`});
  const times = reply.times.map(Date.parse);
  if (selected !== `${namespace}/${name}`) return;
  samples = [...samples.slice(-maxSamples), {at: times.at(-1), limits: reply.limits.map(l => Number(l.now.reserved))}];
  if (!reply.limits.length) {
    show('exposure', note('This budget has no limits of its own.'));
    return;
  }
  const charts = reply.limits.map((limit, i) => {
    const reserved = samples.map(s => ({at: s.at, reserved: s.limits[i] ?? 0}));
    return chart(times, limit, reserved, byId('exposure').clientWidth);
  });
  show('exposure', charts);
}

async function showDecisions(tenant) {
  const denialsOnly = byId('denials').checked;
  const key = `${tenant} ${denialsOnly}`;
  if (feed.key !== key) {
    feed = {key, events: [], start: {tail: 500}};
  } else if (feed.behind) {
    // A feed that has fallen behind skips to the end.
    feed = {key, events: [], start: {tail: 8}};
  }
  const kinds = denialsOnly ? ['Denied', 'Refused'] : ['Admitted', 'Denied', 'Refused'];
  const page = await api('events', {tenant, ...feed.start, filter: {kinds}});
  const newestFirst = [...page.events.reverse(), ...feed.events];
  feed = {key, events: newestFirst.slice(0, maxEvents), start: {after: page.next}, behind: page.more};
  show('decisions', panels.decisions(feed.events));
}

async function load() {
  const described = await api('describe', {});
  trees = described.trees;
  const all = trees.flatMap(tree => tree.budgets.map(budget => ({tree, ...budget.status, isRoot: !budget.parent})));
  const current = all.find(b => idOf(b) === selected) ?? all.find(b => b.namespace === firstNamespace) ?? all.find(b => b.isRoot) ?? all[0];
  selected = current && idOf(current);
  show('budgets', panels.budgets(trees, selected, select));
  show('faults', panels.faults(trees));
  show('exceptions', panels.exceptions(trees, ask));
  byId('exposure-title').textContent = current ? `Exposure of ${selected}` : 'Exposure';
  const tenant = (current?.tree ?? trees[0])?.tenant;
  if (!current?.limits.length) show('exposure', note('There is no limit to draw.'));
  const lists = setAside.kinds.map(showSetAside);
  if (!tenant) return Promise.all(lists);
  await Promise.all([
    ...lists,
    current?.limits.length && showExposure(current.namespace, current.name),
    showDecisions(tenant),
    api('describe', {namespace: current?.namespace ?? tenant}).then(reply => show('spenders', panels.spenders(reply.trees[0]?.activity))),
  ]);
}

// Loads take turns, so that an old answer never replaces a newer one.
let loading = Promise.resolve();
function refresh() {
  loading = loading.then(load).then(() => showError('alert'), error => showError('alert', error));
  return loading;
}

byId('cancel').onclick = () => byId('confirm').close();
byId('span').onchange = refresh;
byId('denials').onchange = refresh;
for (;;) {
  if (!document.hidden) await refresh();
  await new Promise(resolve => setTimeout(resolve, refreshEvery));
}
