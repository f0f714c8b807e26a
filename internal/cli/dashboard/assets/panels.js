import {html, svg, note, definitions, number, used, when, idOf} from './dom.js';

const calls = n => `${n} ${n === 1 ? 'call' : 'calls'}`;

// meterClass picks the colour of a meter from the percentage that is used.
function meterClass(percent) {
  if (percent >= 95) return 'full';
  if (percent >= 80) return 'tight';
  return 'committed';
}

function meter(limit, room) {
  const share = amount => Math.min(100, 100 * amount / (Number(limit.amount) || 1e-9));
  const all = share(used(limit));
  const level = meterClass(all);
  return html('span', {class: 'meter'},
    svg('svg', {viewBox: '0 0 100 1', preserveAspectRatio: 'none', 'aria-hidden': true},
      svg('rect', {class: 'reserved', width: all, height: 1}),
      svg('rect', {class: level, width: share(Math.max(0, used(limit) - limit.reserved)), height: 1})),
    html('span', {}, `${number(used(limit))} of ${number(limit.amount)} ${limit.unit} (${limit.window})`,
      Number(limit.approved) > 0 && `, and ${number(limit.approved)} by exception`),
    room.nextAt && html('span', {class: 'muted'}, `${number(room.next)} returns ${when(room.nextAt)}`));
}

export function faults(trees) {
  return trees.map(tree => tree.faults.map(fault =>
    html('p', {class: 'banner'}, html('strong', {}, `The ledger of ${tree.tenant} has a fault (${fault.code}). `), fault.message)));
}

function stateClass(budget) {
  if (budget.status.problem || budget.status.frozen) return 'bad';
  return budget.state === 'Enforcing' ? '' : 'warn';
}

function budgetButton(budget, selected, select) {
  const {status} = budget;
  const id = idOf(status);
  const state = html('span', {class: `tag ${stateClass(budget)}`}, `${budget.state} · ${Math.floor(100 * status.pressure)}%`);
  return html('button', {class: 'budget', 'data-key': id, 'aria-pressed': id === selected, onclick: () => select(id)},
    html('span', {class: 'heading'}, html('strong', {}, id), state),
    status.problemMessage && html('span', {}, status.problemMessage),
    status.limits.map((limit, i) => meter(limit, budget.rooms[i])));
}

export function budgets(trees, selected, select) {
  const lists = trees.filter(tree => tree.budgets.length).map(tree => {
    const shown = new Set(tree.budgets.map(b => idOf(b.status)));
    // A budget with a problem may be in a cycle, so it stands alone.
    const isRoot = b => b.status.problem || !shown.has(b.parent);
    const children = Map.groupBy(tree.budgets.filter(b => !isRoot(b)), b => b.parent);
    const item = b => html('li', {}, budgetButton(b, selected, select), list(children.get(idOf(b.status))));
    const list = items => items && html('ul', {}, items.map(item));
    const surges = tree.correlations.filter(c => c.state === 'Surge');
    return [
      tree.historyLost && html('p', {class: 'banner'}, `The ledger has lost history of ${tree.tenant}, so its charged calls are denied.`),
      surges.map(c => html('p', {class: 'banner'}, `Surge in ${c.name} since ${when(c.onset)}`)),
      list(tree.budgets.filter(isRoot)),
    ];
  });
  return lists.length ? lists : note('There are no budgets that you may read.');
}

export function terms({exception, phase, used, expiresAt}) {
  const spec = JSON.parse(exception.specJson);
  const list = quantities => quantities.map(q => `${q.amount} ${q.unit}`).join(', ');
  return definitions({
    'Pays up to': list(spec.amounts ?? []) + (spec.maxEffects ? `, for at most ${calls(spec.maxEffects)}` : ''),
    'Used': used.some(q => Number(q.amount)) && list(used),
    'In place of': spec.budget,
    'Agents': spec.serviceAccounts?.join(', ') ?? 'any',
    'Classes': spec.classes?.join(', ') ?? 'any',
    'Valid for': spec.validFor,
    [phase === 'Pending' ? 'Decide by' : 'Ends']: expiresAt && when(expiresAt),
    'Asked by': exception.requestedBy,
    'Reason': spec.reason,
  });
}

function exceptionCard(status, ask) {
  const id = idOf(status.exception);
  const button = (verb, decision, style = '') => {
    const key = `${id} ${status.exception.uid} ${verb}`;
    return html('button', {class: style, 'data-key': key, onclick: () => ask(status, verb, decision)}, verb);
  };
  const pending = status.phase === 'Pending';
  const tag = html('span', {class: pending ? 'tag warn' : 'tag'}, status.phase);
  const actions = pending ? [button('Reject', 'Rejected'), button('Approve', 'Approved', 'primary')] : button('Revoke', 'Revoked');
  return html('article', {'aria-label': id},
    html('div', {class: 'heading'}, html('strong', {}, id), tag),
    terms(status),
    html('div', {class: 'actions'}, actions));
}

export function exceptions(trees, ask) {
  const all = trees.flatMap(tree => tree.exceptions);
  const open = ['Pending', 'Active'].flatMap(phase => all.filter(e => e.phase === phase));
  if (!open.length) return note('None is pending or active.');
  return open.map(status => exceptionCard(status, ask));
}

export function spenders(activity) {
  if (!activity?.spenders.length) return note('Nothing has been charged in the last day.');
  const rows = activity.spenders.map(s => html('tr', {},
    html('td', {}, s.agent),
    html('td', {}, calls(s.calls)),
    html('td', {}, `${number(s.charged)} ${s.unit}`)));
  return [html('table', {}, rows), note(`Since ${when(activity.since)}`)];
}

export function decisions(events) {
  if (!events.length) return html('li', {class: 'muted'}, 'There are none yet.');
  return events.map(e => {
    const verdict = e.forwarded ? 'Observed' : e.kind;
    return html('li', {},
      html('span', {class: `tag ${{Admitted: '', Observed: 'warn'}[verdict] ?? 'bad'}`}, verdict),
      html('strong', {}, `${e.namespace}/${e.serviceAccount}`),
      html('time', {class: 'muted', datetime: e.time}, new Date(e.time).toLocaleTimeString()),
      html('span', {class: 'detail'}, e.detail));
  });
}
