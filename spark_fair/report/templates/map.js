// The map that pans and zooms. A user's text reaches the page only through textContent, never as markup.
"use strict";
(function () {
  const content = JSON.parse(document.getElementById("map-content").textContent);
  const INK = "#1c2530", RED = "#b3261e", SEA = "#e3eef6", LAND = "#fafaf7";
  const FILLS = { opened: "#0b7a3e", closed: RED };
  const PRIORITY = { opened: 0, closed: 1, center: 2, fixed: 3, kept: 3 };
  const MOST_PINS = 400; // Each is an element of the page, and more would slow panning.
  const ROOM_FOR_OLD_NAMES = 30; // Kept and fixed centers are named once so few centers are in view.
  const LETTER_WIDTH = 7;

  function element(tag, className, text) {
    const made = document.createElement(tag);
    made.className = className;
    made.textContent = text;
    return made;
  }

  document.getElementById("live").hidden = false;
  document.getElementById("map-help").hidden = false;
  const map = L.map("canvas", { preferCanvas: true, zoomSnap: 0.25, scrollWheelZoom: false, minZoom: 0, maxZoom: 18 });
  const frame = ([west, south, east, north]) => map.fitBounds([[south, west], [north, east]], { padding: [16, 16], maxZoom: 15 });
  frame(content.opening);
  document.getElementById("everything")?.addEventListener("change", (event) => frame(event.target.checked ? content.extent : content.opening));
  map.attributionControl.setPrefix("Leaflet").addAttribution("Outlines: GSHHG");
  L.control.scale().addTo(map);
  // The wheel scrolls the page until the reader has clicked the map.
  map.on("focus click", () => map.scrollWheelZoom.enable());
  map.on("mouseout", () => map.scrollWheelZoom.disable());

  // Outlines: the world roughly, and over it the region in detail.

  function unpack(steps, step, turn) {
    const points = [];
    for (let at = 0, x = 0, y = 0; at < steps.length; at += 2) {
      x += steps[at];
      y += steps[at + 1];
      points.push([y * step, x * step + turn]);
    }
    return points;
  }

  function drawOutlines(outlines, turn, renderer) {
    const lines = (name) => outlines[name].map((steps) => unpack(steps, outlines.step, turn));
    const still = { renderer, interactive: false, fillOpacity: 1 };
    const [left, bottom, right, top] = outlines.box;
    return [
      L.rectangle([[bottom, left + turn], [top, right + turn]], { ...still, stroke: false, fillColor: SEA }),
      L.polygon(lines("land").map((ring) => [ring]), { ...still, color: "#a9bfd0", weight: 0.7, fillColor: LAND }),
      L.polygon(lines("lakes").map((ring) => [ring]), { ...still, color: "#a9bfd0", weight: 0.7, fillColor: SEA }),
      L.polyline(lines("states"), { ...still, color: "#9aa3ad", weight: 0.8 }),
      L.polyline(lines("countries"), { ...still, color: "#6d7680", weight: 1.3 }),
    ];
  }

  map.createPane("outlines").style.zIndex = 150;
  const behind = L.canvas({ pane: "outlines" });
  const [world, region] = content.outlines;
  const boxes = [region.box, content.extent];
  const turns = [0, ...(boxes.some((box) => box[0] < -180) ? [-360] : []), ...(boxes.some((box) => box[2] > 180) ? [360] : [])];
  const outlines = [...turns.flatMap((turn) => drawOutlines(world, turn, behind)), ...drawOutlines(region, 0, behind)];
  L.layerGroup(outlines).addTo(map);

  // OpenStreetMap serves its tiles only to requests with a Referer. A file, or a frame in a sandbox, sends none.
  document.getElementById("streets-offer").hidden = !/^https?:$/.test(location.protocol) || window.origin === "null";
  const attribution = '© <a href="https://www.openstreetmap.org/copyright" target="_blank" rel="noopener">OpenStreetMap</a> contributors';
  const streets = L.tileLayer(content.streets, { attribution, opacity: 0.75, referrerPolicy: "strict-origin" });
  document.getElementById("streets").addEventListener("change", (event) => {
    if (event.target.checked) streets.addTo(map);
    else streets.remove();
  });

  // Rows

  const rows = content.rows;
  const distance = (value) => (value === null ? "out of reach" : (rows.is_rough && value ? "up to " : "") + value.toLocaleString("en", { maximumSignificantDigits: 4 }) + content.unit);
  const withTip = (layer, text) => layer.bindTooltip(() => element("span", "", text()), { sticky: true });

  function describeRow(row) {
    const lines = rows.names[row] === null ? [] : [rows.names[row]];
    lines.push(rows.cluster[row] < 0 ? "Reaches no center" : `${distance(rows.distance[row])} to center ${rows.cluster[row]}`);
    if (rows.before && rows.before[row] !== rows.distance[row]) lines.push(`Today: ${distance(rows.before[row])}`);
    return lines.join("\n");
  }

  const dotRadius = Math.min(Math.max(150 / Math.sqrt(rows.at.length), 2), 5);
  const dots = rows.at.map((at, row) => at && withTip(L.circleMarker(at, { radius: dotRadius, stroke: false }), () => describeRow(row)));
  let colouring = content.colourings[0];
  // The higher classes go on top, so that the few who lose are not hidden among the many who do not.
  for (const row of [...dots.keys()].sort((one, other) => colouring.classes[one] - colouring.classes[other])) dots[row]?.addTo(map);
  let chosen = null;

  function isInCatchment(row) {
    return chosen.kind === "closed" ? rows.today[row] === chosen.today : rows.cluster[row] === chosen.cluster;
  }

  function paint() {
    dots.forEach((dot, row) => {
      const isLit = chosen !== null && isInCatchment(row);
      const fillOpacity = chosen === null || isLit ? 0.9 : 0.15;
      const fillColor = colouring.key[colouring.classes[row]][0];
      if (dot) dot.setStyle({ fillColor, fillOpacity, stroke: isLit, color: INK, weight: 0.7, radius: dotRadius + isLit });
    });
    const entries = colouring.key.filter(([, label]) => label).map(([colour, label]) => {
      const entry = element("span", "", label);
      entry.prepend(element("i", "", ""));
      entry.firstChild.style.background = colour;
      return entry;
    });
    document.getElementById("live-key").replaceChildren(...(entries.length ? entries : ["Places of one colour, side by side, share a center."]));
  }

  for (const way of content.colourings) {
    const button = Object.assign(document.createElement("input"), { type: "radio", name: "colouring", value: way.name });
    button.checked = way === colouring;
    button.addEventListener("change", () => {
      colouring = way;
      paint();
    });
    const label = element("label", "", ` ${way.name}`);
    label.prepend(button);
    document.getElementById("colourings").append(label);
  }

  // Unused sites and outliers, as the signs of the key; and the places served worst.

  const Sign = L.CircleMarker.extend({
    _updatePath() {
      const pen = this._renderer._ctx;
      if (!this._renderer._drawing || this._empty()) return;
      pen.beginPath();
      for (const [x, y] of this.options.arms) {
        pen.moveTo(this._point.x, this._point.y);
        pen.lineTo(this._point.x + x * this._radius, this._point.y + y * this._radius);
      }
      this._renderer._fillStroke(pen, this);
    },
  });
  const plus = { arms: [[1, 0], [-1, 0], [0, 1], [0, -1]], color: "#66717e", weight: 1.3, radius: 4, fill: false };
  const fork = { arms: [[0, 1], [-0.8, -0.7], [0.8, -0.7]], color: RED, weight: 1.3, radius: 4, fill: false };
  for (const pin of content.sites) withTip(new Sign(pin.at, plus), () => pin.text).addTo(map);
  for (const pin of content.outliers) withTip(new Sign(pin.at, fork), () => pin.text).addTo(map);
  for (const pin of content.worst) {
    withTip(L.circleMarker(pin.at, { radius: 8, color: RED, weight: 2, fillOpacity: 0 }), () => pin.text).addTo(map);
  }

  // Centers: each is a small dot, and has a number and a name wherever there is room.

  const details = L.control({ position: "topright" });
  details.onAdd = () => {
    const box = element("div", "", "");
    box.id = "details";
    box.append(element("b", "", title(chosen)), ...chosen.lines.map((line) => element("div", "", line)));
    L.DomEvent.disableClickPropagation(box);
    return box;
  };

  function title(center) {
    const head = center.kind === "closed" ? "Closed" : `Center ${center.cluster}${center.kind === "center" ? "" : ` (${center.kind})`}`;
    return center.name === null ? head : `${head}: ${center.name}`;
  }

  function choose(center) {
    details.remove();
    chosen = center === chosen ? null : center;
    if (chosen !== null) details.addTo(map);
    paint();
  }

  const clickable = (layer, center) => withTip(layer, () => title(center)).on("click", () => choose(center));
  const centers = content.centers.filter((center) => center.at).sort((one, other) => PRIORITY[one.kind] - PRIORITY[other.kind]);
  for (const center of [...centers].reverse()) {
    const look = { radius: center.kind in FILLS ? 5 : 3.5, color: INK, weight: 1, fillColor: FILLS[center.kind] || "#fff", fillOpacity: 1 };
    clickable(L.circleMarker(center.at, { ...look, bubblingMouseEvents: false }), center).addTo(map);
  }
  map.on("click", () => choose(null));

  const pins = L.layerGroup().addTo(map);

  function placePins() {
    const taken = [];
    const size = map.getSize();
    const claim = (x, y, width, height) => {
      const box = L.bounds([x, y - height / 2], [x + width, y + height / 2]);
      return !taken.some((other) => other.overlaps(box)) && taken.push(box);
    };
    const inView = centers.filter((center) => map.getBounds().contains(center.at));
    const isNews = (center) => PRIORITY[center.kind] <= PRIORITY.center;
    const placed = [];
    const number = (center) => {
      const point = map.latLngToContainerPoint(center.at);
      const text = center.kind === "closed" ? "✕" : String(center.cluster);
      const half = Math.max(12, (text.length * LETTER_WIDTH) / 2 + 4);
      const room = isNews(center) || inView.length <= ROOM_FOR_OLD_NAMES ? half : 2 * half;
      if (placed.length < MOST_PINS && claim(point.x - room, point.y, 2 * room, 2 * room)) {
        const holder = element("div", "", "");
        holder.append(element("b", `pin ${center.kind}`, text));
        placed.push({ center, point, half, holder });
      }
    };
    const name = ({ center, point, half, holder }) => {
      if (center.name === null) return;
      const width = center.name.length * LETTER_WIDTH;
      const label = element("span", `name ${center.kind}`, center.name);
      if (point.x + half + width < size.x && claim(point.x + half, point.y, width, 14)) label.style.left = `${half + 2}px`;
      else if (point.x > half + width && claim(point.x - half - width, point.y, width, 14)) label.style.right = `${half + 2}px`;
      else return;
      holder.append(label);
    };
    const comesFirst = (center) => isNews(center) || inView.length <= ROOM_FOR_OLD_NAMES;
    inView.filter(comesFirst).forEach(number);
    placed.forEach(name);
    inView.filter((center) => !comesFirst(center)).forEach(number);

    pins.clearLayers();
    for (const { center, holder } of placed) {
      const icon = L.divIcon({ html: holder, className: "", iconSize: [0, 0] });
      clickable(L.marker(center.at, { icon, autoPanOnFocus: false, zIndexOffset: -1000 * PRIORITY[center.kind] }), center).addTo(pins);
    }
  }

  map.on("moveend", placePins);
  placePins();
  paint();
  document.getElementById("map").classList.add("is-live");
})();
