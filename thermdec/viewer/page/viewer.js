// Text from the server goes in only through textContent, so that none of it can become markup.
const $ = (id) => document.getElementById(id);
const HOT = "#ff6a55", COLD = "#55c8ff", PLAIN = "#eceef4", PLOT_SECONDS = 60;

let palettes = {}, frame = { serial: -1 }, picture = null;
let pointer = null, region = null, dragStart = null, trend = [];

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

async function request(path, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(path, body && post);
  if (!response.ok) throw new Error(await response.text());
  return response;
}

function say(text, isError = false) {
  $("message").textContent = text;
  $("message").classList.toggle("error", isError);
}

/** Sends a command, and shows what it saved or why it failed. Gives the reply, or null. */
async function command(path, body) {
  try {
    const reply = await (await request(path, body)).json();
    for (const name of reply.files ?? []) {
      $("files").prepend(element("li", {}, element("a", { href: `files/${encodeURIComponent(name)}` }, name)));
    }
    say(reply.result ?? "");
    return reply;
  } catch (error) {
    say(error.message, true);
    return null;
  }
}

function look() {
  const fixed = [$("low").valueAsNumber, $("high").valueAsNumber];
  const agc = $("agc").value !== "fixed" ? $("agc").value : fixed[0] < fixed[1] ? fixed.join() : "minmax";
  return { palette: $("palette").value, agc };
}

/** The server words each value, so that the page and a snapshot agree on its digits. */
function reading(measurement, name) {
  return measurement?.labels[name] ?? "-";
}

function drawPicture() {
  if (!picture) return;
  const canvas = $("picture"), zoom = Math.ceil(960 / frame.width), pen = canvas.getContext("2d");
  [canvas.width, canvas.height] = [frame.width * zoom, frame.height * zoom];
  pen.drawImage(picture, 0, 0, canvas.width, canvas.height);
  const unit = canvas.width / canvas.clientWidth; // one pixel of the screen
  const outline = (colour, trace) => {
    for (const [style, width] of [["#000a", 4], [colour, 2]]) {
      [pen.strokeStyle, pen.lineWidth] = [style, width * unit];
      pen.beginPath();
      trace();
      pen.stroke();
    }
  };
  if (region) outline(PLAIN, () => pen.rect(...region.map((length) => length * zoom)));
  for (const [place, colour] of [[frame.whole?.maximum_at, HOT], [frame.whole?.minimum_at, COLD]]) {
    if (place) outline(colour, () => pen.arc((place[0] + 0.5) * zoom, (place[1] + 0.5) * zoom, 8 * unit, 0, 7));
  }
}

function drawPlot() {
  const { width, height } = $("plot"), pen = $("plot").getContext("2d"), margin = 14;
  pen.clearRect(0, 0, width, height);
  if (!trend.length) return;
  const low = Math.min(...trend.map((point) => point.minimum)), high = Math.max(...trend.map((point) => point.maximum));
  const left = 170, now = trend.at(-1).time, span = Math.max(now - trend[0].time, 5);
  Object.assign(pen, { font: "24px system-ui, sans-serif", fillStyle: "#9aa0b0", textBaseline: "middle", lineWidth: 3 });
  pen.fillText(reading(trend.find((point) => point.maximum === high), "maximum"), 0, margin);
  pen.fillText(reading(trend.find((point) => point.minimum === low), "minimum"), 0, height - margin);
  for (const [key, colour] of [["maximum", HOT], ["mean", PLAIN], ["minimum", COLD]]) {
    pen.strokeStyle = colour;
    pen.beginPath();
    for (const point of trend) {
      const y = height - margin - ((point[key] - low) / (high - low || 1)) * (height - 2 * margin);
      pen.lineTo(width - ((now - point.time) / span) * (width - left), y);
    }
    pen.stroke();
  }
}

function show(next) {
  const measured = region ? next.region : next.whole, time = performance.now() / 1000;
  if (next.unit !== frame.unit) trend = [];
  if (measured && next.serial !== frame.serial) trend.push({ ...measured, time });
  trend = trend.filter((point) => point.time > trend.at(-1).time - PLOT_SECONDS);
  frame = next;

  const counts = [`frame ${frame.index ?? "-"}`, `${frame.fps.toFixed(1)} fps`, `${frame.dropped} dropped`];
  const texts = {
    status: [...counts, ...(frame.bad_rows ? [`${frame.bad_rows} bad rows`] : [])].join(" · "),
    hot: reading(frame.whole, "maximum"),
    cold: reading(frame.whole, "minimum"),
    pointer: reading(frame.pointer, "mean"),
    maximum: reading(measured, "maximum"),
    mean: reading(measured, "mean"),
    minimum: reading(measured, "minimum"),
    remark: frame.remark ?? "",
    notice: frame.notice,
    play: frame.paused ? "Play" : "Pause",
    record: frame.recorded === null ? "Record" : `Stop (${frame.recorded} frames)`,
    "region-title": region ? `${region[2]} × ${region[3]} at ${region[0]}, ${region[1]}` : "Whole picture",
  };
  for (const [id, text] of Object.entries(texts)) if ($(id).textContent !== text) $(id).textContent = text;
  $("record").classList.toggle("on", frame.recorded !== null);
  $("clear").hidden = !region;
  $("scale").hidden = !frame.scale;
  frame.scale_labels?.forEach((label, n) => ($("scale").children[n + 1].textContent = label));
  $("gradient").style.background = `linear-gradient(to right, ${palettes[look().palette].map((rgb) => `rgb(${rgb})`)})`;
  drawPicture();
  drawPlot();
}

async function watch() {
  for (;;) {
    try {
      const query = new URLSearchParams({ ...look(), after: frame.serial, pointer: pointer ?? "", region: region ?? "" });
      const response = await request(`frame?${query}`), data = await response.blob();
      const decoded = data.size ? await createImageBitmap(data) : null;
      picture?.close();
      picture = decoded;
      show(JSON.parse(response.headers.get("X-Frame")));
      await new Promise(requestAnimationFrame); // a hidden tab then asks for nothing
    } catch (error) {
      $("notice").textContent = `No picture: ${error.message}`;
      await new Promise((resume) => setTimeout(resume, 1000));
    }
  }
}

function pixelAt(event) {
  const box = $("picture").getBoundingClientRect();
  const along = (offset, extent, pixels) => Math.max(0, Math.min(Math.floor((offset / extent) * pixels), pixels - 1));
  return [along(event.clientX - box.x, box.width, frame.width), along(event.clientY - box.y, box.height, frame.height)];
}

function onPointer(event) {
  if (!picture) return;
  pointer = pixelAt(event);
  if (event.type === "pointerdown") {
    dragStart = pointer;
    event.target.setPointerCapture(event.pointerId);
  }
  if (dragStart && String(dragStart) !== String(pointer)) {
    const corner = pointer.map((at, axis) => Math.min(at, dragStart[axis]));
    region = [...corner, ...pointer.map((at, axis) => Math.abs(at - dragStart[axis]) + 1)];
    trend = [];
    drawPicture();
  }
}

function inputFor({ name, choices, min, max, step, allowed, value = "" }) {
  const input = choices
    ? element("select", {}, ...(value ? choices : ["", ...choices]).map((choice) => element("option", {}, choice)))
    : element("input", { placeholder: name, title: allowed, ...(step && { type: "number", min, max, step }) });
  return Object.assign(input, { name, value });
}

async function loadControls() {
  const controls = await command("controls"), words = (name) => name.replaceAll("_", " ");
  $("camera").hidden = !controls;
  if (!controls) return;
  $("camera").firstElementChild.textContent = `Camera: ${controls.module}`;
  for (const setting of controls.settings) {
    const input = inputFor(setting);
    input.onchange = async () => {
      if (input.value && (await command("set", { name: setting.name, value: input.value }))) setting.value = input.value;
      else input.value = setting.value;
    };
    $("settings").append(element("label", { title: setting.help }, words(setting.name), input));
  }
  for (const action of controls.actions) {
    const form = element("form", { title: action.help }, element("button", {}, words(action.name)), ...action.inputs.map(inputFor));
    form.onsubmit = (event) => {
      event.preventDefault();
      command("run", { name: action.name, values: Object.fromEntries(new FormData(form)) });
    };
    $("actions").append(form);
  }
}

$("picture").onpointerdown = $("picture").onpointermove = onPointer;
$("picture").onpointerup = $("picture").onpointercancel = () => (dragStart = null);
$("picture").onpointerleave = (event) => event.pointerType === "mouse" && (pointer = null);
$("clear").onclick = () => ([region, trend] = [null, []]);
$("play").onclick = () => command("play", { playing: frame.paused });
$("back").onclick = () => command("play", { playing: false, step: -1 });
$("forward").onclick = () => command("play", { playing: false, step: 1 });
$("snapshot").onclick = () => command("snapshot", look());
$("record").onclick = () => command("record", { on: frame.recorded === null });
$("agc").onchange = () => {
  for (const label of document.querySelectorAll(".fixed")) label.hidden = $("agc").value !== "fixed";
  if (frame.scale) [$("low").value, $("high").value] = [Math.floor(frame.scale[0]), Math.ceil(frame.scale[2])];
};

history.replaceState(null, "", "/"); // the token is in a cookie by now
const about = await (await request("about")).json();
palettes = about.palettes;
$("source").textContent = about.source;
$("playback").hidden = !about.is_file;
$("palette").append(...Object.keys(palettes).map((name) => element("option", { selected: name === "iron" }, name)));
if (about.has_controls) loadControls();
watch();
