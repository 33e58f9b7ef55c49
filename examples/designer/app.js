// Users' text goes into the page as textContent alone. The one piece of markup is qmodel's own SVG.
const $ = (id) => document.getElementById(id);
const COLUMNS = ["jobs", "response_time", "throughput", "utilization"];

let changes = {}; // slider positions, by parameter path
let version = 0; // counts edits, so that an answer to an older model is thrown away
let asking = false;
let slidersShown = "";

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

async function post(path, request) {
  try {
    const response = await fetch(path, { method: "POST", body: JSON.stringify(request) });
    return response.ok ? await response.json() : { problems: [{ message: response.statusText }] };
  } catch {
    return { problems: [{ message: "the designer's server does not answer", mend: "start it again" }] };
  }
}

const model = () => ({ text: $("document").value, format: $("format").value, changes });
const digits = (value, count = 4) => (value == null ? "–" : String(Number(value.toPrecision(count))));
const nodeId = (name) => "node-" + name.replace(/[^A-Za-z0-9]/gu, (c) => `_${c.codePointAt(0).toString(16)}_`);

// One quick question at a time while the user drags; the accurate one when the dragging has stopped.
async function refresh() {
  version += 1;
  $("status").dataset.stage = "waiting";
  if (asking) return;
  asking = true;
  let asked, reply;
  do {
    asked = version;
    reply = await post("/solve", model());
    show(reply, asked === version ? "quick" : "waiting");
  } while (asked !== version);
  asking = false;
  if (reply.result?.quality !== "exact" && (reply.result || reply.problems[0].code === "no-answer")) {
    reply = await post("/solve", { ...model(), accurate: true });
  }
  if (asked === version) show(reply, "final");
}

function show({ svg, result, why, sliders, problems = [] }, stage) {
  if (svg) $("diagram").innerHTML = svg;
  if (sliders) showSliders(sliders);
  const warnings = stage === "final" ? (result?.warnings ?? []) : [];
  showProblems([...problems, ...warnings.map((message) => ({ message }))]);
  showMetrics(result);
  $("why").textContent = why ?? "";
  const summary = result ? `${result.quality}, by ${result.method}` : "no answer";
  $("status").textContent = stage === "final" ? summary : `${summary}; a better answer is on its way…`;
  $("status").dataset.stage = stage;
}

function showProblems(problems) {
  document.querySelectorAll(".faulty").forEach((node) => node.classList.remove("faulty"));
  $("problems").replaceChildren(
    ...problems.map(({ node, message, mend }) => {
      const place = node && !message.startsWith(node) ? `${node}: ` : "";
      const item = element("li", {}, place + message + (mend ? `; ${mend}` : ""));
      if (node) {
        item.dataset.node = node;
        item.onclick = () => find(node);
        $(nodeId(node))?.classList.add("faulty");
      }
      return item;
    }),
  );
}

function find(name) {
  const editor = $("document");
  const named = (line) => /^[\s-]*"?name"?\s*[:=]/.test(line) && line.includes(name);
  const lines = editor.value.split("\n");
  const row = Math.max(0, lines.some(named) ? lines.findIndex(named) : lines.findIndex((line) => line.includes(name)));
  const start = lines.slice(0, row).reduce((sum, line) => sum + line.length + 1, 0);
  editor.focus();
  editor.setSelectionRange(start, start + lines[row].length);
  editor.scrollTop = (editor.scrollHeight * row) / lines.length - editor.clientHeight / 2;
}

function showMetrics(result) {
  if (!result) return $("metrics").replaceChildren();
  const cell = (name, metrics, metric) => {
    const path = `${name}.${metric}`;
    const [low, high] = result.intervals[path] ?? [];
    const reach = high == null || high === low ? "" : ` ±${digits((high - low) / 2, 2)}`;
    return element("td", {}, result.infinite.includes(path) ? "∞" : digits(metrics[metric]) + reach);
  };
  const row = ([name, metrics]) =>
    element("tr", {}, element("th", {}, name), ...COLUMNS.map((metric) => cell(name, metrics, metric)));
  const head = element("tr", {}, ...["", ...COLUMNS].map((title) => element("th", {}, title.replace("_", " "))));
  $("metrics").replaceChildren(head, ...[...Object.entries(result.stations), ["system", result.system]].map(row));
}

function showSliders(sliders) {
  if (slidersShown === JSON.stringify(sliders)) return; // rebuilding them would end a drag
  slidersShown = JSON.stringify(sliders);
  const origin = (path) => path.split(".to.")[0];
  $("sliders").replaceChildren(
    ...sliders.map(({ path, value, min, max, step }) => {
      const input = element("input", { type: "range", name: path, min, max, step, value });
      const output = element("output", {}, digits(value));
      input.oninput = () => {
        if (path.includes(".to.")) rebalance(sliders.filter((s) => s.path.includes(".to.") && origin(s.path) === origin(path)), input);
        changes[path] = input.valueAsNumber;
        output.textContent = digits(input.valueAsNumber);
        refresh();
      };
      return element("label", {}, element("span", {}, path), input, output);
    }),
  );
}

// qmodel lets the other branches share what is left, in their old proportions; move their sliders to match.
function rebalance(branches, moved) {
  const others = branches.filter(({ path }) => path !== moved.name);
  const total = others.reduce((sum, { value }) => sum + value, 0);
  for (const { path, value } of others) {
    const [input] = document.getElementsByName(path);
    const share = (1 - moved.valueAsNumber) * (total ? value / total : 1 / others.length);
    delete changes[path];
    input.value = share;
    input.nextSibling.textContent = digits(share);
  }
}

function edited() {
  changes = {};
  slidersShown = "";
  refresh();
}

function setDocument({ text, format }) {
  $("document").value = text;
  $("format").value = format.replace("yml", "yaml");
  edited();
}

$("document").oninput = $("format").onchange = edited;

$("open").onchange = ({ target: { files: [file] } }) => {
  if (!file) return;
  const format = file.name.split(".").pop().toLowerCase();
  const reader = new FileReader();
  reader.onload = async () => {
    const reply = await post("/open", { file: reader.result.split(",")[1] ?? "", format });
    const plain = /^(toml|json|ya?ml)$/.test(format) && (await file.text());
    if (plain && !plain.includes("\ufffd")) setDocument({ text: plain, format }); // with its comments, and its faults
    else if (reply.problems) showProblems(reply.problems);
    else setDocument(reply);
  };
  reader.readAsDataURL(file);
};

$("save").onclick = async () => {
  const reply = Object.keys(changes).length ? await post("/save", model()) : model();
  if (reply.problems) return showProblems(reply.problems);
  const href = URL.createObjectURL(new Blob([reply.text]));
  element("a", { href, download: `model.${reply.format}` }).click();
  URL.revokeObjectURL(href);
};

setDocument({ text: await (await fetch("shop.toml")).text(), format: "toml" });
