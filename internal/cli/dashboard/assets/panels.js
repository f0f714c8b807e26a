import {html, svg, note, definitions, number, used, when, idOf} from './dom.js';

const calls = n => `${n} ${n === 1 ? 'call' : 'calls'}`;

function meter(limit, room) {
  const share = amount => Math.min(100, 100 * amount / (Number(limit.amount) || 1e-9));
  const all = share(used(limit)), level = all >= 95 ? 'full' : all >= 80 ? 'tight' : 'committed';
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

export function budgets(trees, selected, select) {
  const lists = trees.filter(tree => tree.budgets.length).map(tree => {
    const shown = new Set(tree.budgets.map(b => idOf(b.status)));
    // A budget with a problem may be in a cycle, so it stands alone.
    const isRoot = b => b.status.problem || !shown.has(b.parent);
    const children = Map.groupBy(tree.budgets.filter(b => !isRoot(b)), b => b.parent);
    const list = items => items && html('ul', {}, items.map(b => {
      const id = idOf(b.status);
      return html('li', {},
        html('button', {class: 'budget', 'data-key': id, 'aria-pressed': id === selected, onclick: () => select(id)},
          html('span', {class: 'heading'}, html('strong', {}, id),
            html('span', {class: `tag ${b.status.problem || b.status.frozen ? 'bad' : b.state === 'Enforcing' ? '' : 'warn'}`}, `${b.state} · ${Math.floor(100 * b.status.pressure)}%`)),
          b.status.problemMessage && html('span', {}, b.status.problemMessage),
          b.status.limits.map((limit, i) => meter(limit, b.rooms[i]))),
        list(children.get(id)));
    }));
    return [
      tree.historyLost && html('p', {class: 'banner'}, `The ledger has lost history of ${tree.tenant}, so its charged calls are denied.`),
      tree.correlations.filter(c => c.state === 'Surge').map(c => html('p', {class: 'banner'}, `Surge in ${c.name} since ${when(c.onset)}`)),
      list(tree.budgets.filter(isRoot)),
    ];
  });
  return lists.length ? lists : note('There are no budgets that you may read.');
}

export function terms({exception, phase, used, expiresAt}) {
  const spec = JSON.parse(exception.specJson), list = quantities => quantities.map(q => `${q.amount} ${q.unit}`).join(', ');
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

export function exceptions(trees, ask) {
  const open = ['Pending', 'Active'].flatMap(phase => trees.flatMap(tree => tree.exceptions).filter(e => e.phase === phase));
  const button = (e, verb, decision, style = '') =>
    html('button', {class: style, 'data-key': `${idOf(e.exception)} ${e.exception.uid} ${verb}`, onclick: () => ask(e, verb, decision)}, verb);
  return !open.length ? note('None is pending or active.') : open.map(e => html('article', {'aria-label': idOf(e.exception)},
    html('div', {class: 'heading'}, html('strong', {}, idOf(e.exception)), html('span', {class: e.phase === 'Pending' ? 'tag warn' : 'tag'}, e.phase)),
    terms(e),
    html('div', {class: 'actions'}, e.phase === 'Pending' ? [button(e, 'Reject', 'Rejected'), button(e, 'Approve', 'Approved', 'primary')] : button(e, 'Revoke', 'Revoked'))));
}

export function spenders(activity) {
  if (!activity?.spenders.length) return note('Nothing has been charged in the last day.');
  return [html('table', {}, activity.spenders.map(s => html('tr', {},
    html('td', {}, s.agent), html('td', {}, calls(s.calls)), html('td', {}, `${number(s.charged)} ${s.unit}`)))),
  note(`Since ${when(activity.since)}`)];
}

export function decisions(events) {
  return !events.length ? html('li', {class: 'muted'}, 'There are none yet.') : events.map(e => {
    const verdict = e.forwarded ? 'Observed' : e.kind;
    return html('li', {},
      html('span', {class: `tag ${{Admitted: '', Observed: 'warn'}[verdict] ?? 'bad'}`}, verdict),
      html('strong', {}, `${e.namespace}/${e.serviceAccount}`),
      html('time', {class: 'muted', datetime: e.time}, new Date(e.time).toLocaleTimeString()),
      html('span', {class: 'detail'}, e.detail));
  });
}
