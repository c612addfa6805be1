"use strict";

// Whatever comes from the node enters the document as text, never as markup.

const pollMillis = 1000, patienceMillis = 3000, historyLength = 60;
// Through the origin, as fetch refuses a URL that has a password in it. On a host, the query names the group.
const statusURL = location.origin + location.pathname.replace(/\/?$/, "/status") + location.search;

const $ = id => document.getElementById(id);
const count = n => Math.round(n).toLocaleString("en");
const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
const mebibytes = n => (n / 2 ** 20).toFixed(1);

function el(tag, properties, ...children) {
  const e = Object.assign(document.createElement(tag), properties);
  e.append(...children);
  return e;
}

const member = id => el("bdi", {className: "name", title: id}, id);

// fill leaves alone what has not changed, so that a selection lasts and a screen
// reader is not told the same thing every second.
function fill(id, ...children) {
  const now = $(id), next = now.cloneNode();
  next.append(...children);
  if (!now.isEqualNode(next)) now.replaceChildren(...next.childNodes);
}

function showState(tone, text) {
  $("state").className = `pill ${tone}`;
  fill("state", text);
  document.title = `${text} · ${$("id").textContent || "heardof"}`;
}

function state(st) {
  if (st.stopped) return ["bad", "Stopped"];
  if (st.standby) return ["warn", "Standby"];
  if (st.problem) return ["bad", "Needs an operator"];
  if (st.divergence) return ["bad", "Diverged"];
  if (!st.cluster) return ["warn", st.awaited ? "Forming" : "Joining"];
  if (!st.ready && st.spare < 0) return ["bad", "No quorum"];
  if (!st.ready) return ["warn", st.coordinator ? "Not ready" : "Electing"];
  if (st.members.some(m => !m.reachable)) return ["warn", "Ready, degraded"];
  return ["good", "Ready"];
}

function showNotices(st) {
  const notices = [], add = (tone, text) => notices.push(el("p", {className: `notice ${tone}`}, text));
  const unreachable = st.members.filter(m => !m.reachable).map(m => m.id);
  if (st.stopped) add("bad", `This node serves no more: ${st.stopped}.`);
  if (st.standby && !st.stopped) add("warn", `This node waits for a member to add it, at ${st.addr}.`);
  if (st.indispensable) add("warn", `The cluster cannot lose ${st.indispensable}: a witness has dropped writes that no other full voter has.`);
  if (st.problem && !st.standby) add("bad", `This node needs an operator: ${st.problem}.`);
  if (st.divergence) add("bad", `Replicas differ: ${st.divergence}.`);
  if (!st.stopped && st.awaited) {
    add("warn", `The cluster forms once these founders are up: ${st.awaited.join(", ")}.`);
  } else if (!st.stopped && st.cluster && unreachable.length > 0) {
    add(st.spare < 0 ? "bad" : "warn", `This node cannot reach ${unreachable.join(", ")}.`);
  }
  fill("notices", ...notices);
}

function showCluster(st) {
  const voters = st.members.filter(m => m.voter), known = st.cluster && !st.stopped;
  const expiry = st.certificate_expiry && `certificate valid until ${new Date(st.certificate_expiry).toLocaleString()}`;
  fill("security", [st.plaintext && "accepts plaintext from peers", expiry].filter(Boolean).join(" · "));
  fill("cluster", st.cluster && `cluster ${st.cluster}`);
  $("spare").className = `figure ${!known ? "" : st.spare > 0 ? "good" : st.spare === 0 ? "warn" : "bad"}`;
  fill("spare", !known ? "–" : st.spare < 0 ? "No quorum" : count(st.spare));
  fill("voters", known ? `${voters.filter(m => m.reachable).length} of ${plural(voters.length, "voter")} in reach` : "");
  fill("coordinator", st.coordinator ? member(st.coordinator) : "–");
  fill("algorithm", st.algorithm || "not known yet");
  fill("protocol", [st.protocol && `Protocol version ${st.protocol}`, st.term && `this node holds term ${st.term}`].filter(Boolean).join(" · "));
}

function showTransfer(t) {
  $("transfer").hidden = !t;
  if (!t) return;
  Object.assign($("progress"), {max: t.size, value: t.received});
  fill("transferred", `${mebibytes(t.received)} of ${mebibytes(t.size)} MiB from `, member(t.from));
}

let previous, rates = [];

// showLoad takes rates from two answers and the node's own clock.
function showLoad(totals) {
  // The totals fall when the node starts again.
  const base = previous?.seconds < totals.seconds && previous.commands <= totals.commands ? previous : totals;
  const rise = key => totals[key] - base[key];
  const mean = (micros, n) => rise(n) > 0 ? `${(rise(micros) / rise(n) / 1000).toFixed(2)} ms` : "–";
  previous = totals;
  rates = base === totals ? [] : [...rates, rise("commands") / rise("seconds")].slice(-historyLength);
  const peak = Math.max(1, ...rates);
  $("history").setAttribute("d", rates.map((r, i) => `M${historyLength - rates.length + i},20h.8v${-20 * r / peak}h-.8z`).join(""));
  fill("rate", rates.length > 0 ? count(rates.at(-1)) : "–");
  fill("commit", mean("commit_micros", "commits"));
  fill("sync", `Disk write: ${mean("sync_micros", "syncs")}`);
  fill("totals", `Since this node started, it stood in ${plural(totals.elections, "election")}, ` +
    `took ${plural(totals.snapshots, "snapshot")} and received ${count(totals.installs)}, and needed ${plural(totals.repairs, "repair")}.`);
}

function silence(seconds) {
  if (seconds === null) return "never heard";
  if (seconds < 1) return "under 1 s";
  const [size, unit] = seconds < 120 ? [1, "s"] : seconds < 7200 ? [60, "min"] : [3600, "h"];
  return `${count(Math.floor(seconds / size))} ${unit}`;
}

function showMetadata(st) {
  const pair = ([key, value]) => el("span", {className: "pair"}, el("bdi", {className: "muted"}, key), " ", el("bdi", {}, value));
  const rows = st.members.map(m => [m.id, Object.entries(m.meta ?? {})]).filter(([, pairs]) => pairs.length > 0);
  $("metadata").hidden = rows.length === 0;
  fill("meta", ...rows.map(([id, pairs]) => el("tr", {}, el("th", {scope: "row"}, member(id)), el("td", {}, ...pairs.map(pair)))));
}

function showMembers(st) {
  const newest = Math.max(st.applied, ...st.members.map(m => m.applied));
  fill("members", ...st.members.map(m => {
    const witness = m.role === "witness";
    const role = m.id === st.coordinator ? "coordinator" : witness ? "witness" : m.voter ? "voter" : m.joining ? "catching up to vote" : "read replica";
    const [tone, link] = m.id === st.id ? ["", "this node"] : m.reachable ? ["good", "reachable"] : ["bad", "unreachable"];
    const reported = !witness && (m.reachable || m.applied > 0);
    return el("tr", {},
      el("th", {scope: "row"}, member(m.id)), el("td", {}, role), el("td", {className: "address"}, m.addr),
      el("td", {}, el("span", {className: `pill ${tone}`}, link)),
      el("td", {className: "silence"}, m.id === st.id ? "–" : silence(m.silence_seconds)),
      ...[m.applied, newest - m.applied].map(n => el("td", {className: "number"}, reported ? count(n) : "–")));
  }));
}

function showGrid(st) {
  const voters = st.members.filter(m => m.voter);
  const cell = (m, voter) => {
    if (m.id === voter.id) return el("td", {}, "·");
    if (!m.hears && m.id !== st.id) return el("td", {title: `Whether ${m.id} hears ${voter.id} is not known`}, "?");
    return m.hears?.includes(voter.id)
      ? el("td", {className: "good", title: `${m.id} hears ${voter.id}`}, "✓")
      : el("td", {className: "bad", title: `${m.id} does not hear ${voter.id}`}, "✕");
  };
  // Long IDs cut short to fit a column would all look alike, so the voters get numbers.
  const numbered = voters.some(v => v.id.length > 6);
  const number = m => el("span", {className: "seat", title: m.id}, m.voter ? voters.indexOf(m) + 1 : "");
  const row = m => el("tr", {}, el("th", {scope: "row"}, numbered ? number(m) : "", member(m.id)), ...voters.map(v => cell(m, v)));
  fill("grid",
    el("thead", {}, el("tr", {}, el("th", {}), ...voters.map(v => el("th", {scope: "col"}, numbered ? number(v) : member(v.id))))),
    el("tbody", {}, ...st.members.map(row)));
}

let answeredAt;

function show(st) {
  answeredAt = new Date();
  fill("id", st.id);
  showState(...state(st));
  showNotices(st);
  showCluster(st);
  showTransfer(st.fetching);
  showLoad(st.totals);
  showMembers(st);
  showMetadata(st);
  showGrid(st);
  $("silence").hidden = true;
  $("notices").className = "";
  Object.assign($("view"), {hidden: false, className: st.stopped ? "stale" : ""});
}

function showSilence(error) {
  const cause = {TimeoutError: `no answer in ${patienceMillis / 1000} s`, TypeError: "the connection failed"}[error.name] ?? error.message;
  previous = undefined;
  showState("bad", "Not answering");
  fill("silence", `This node is not answering: ${cause}. `,
    answeredAt ? `What follows is from ${answeredAt.toLocaleString()}. ` : "", "The page keeps trying.");
  $("silence").hidden = false;
  $("notices").className = $("view").className = "stale";
}

async function poll() {
  try {
    const response = await fetch(statusURL, {signal: AbortSignal.timeout(patienceMillis)});
    if (!response.ok) {
      const failure = await response.json().catch(() => ({}));
      throw new Error(`HTTP ${response.status}${failure.error ? `, ${failure.error}` : ""}`);
    }
    show(await response.json());
  } catch (error) {
    showSilence(error);
  }
  setTimeout(poll, pollMillis);
}

poll();
