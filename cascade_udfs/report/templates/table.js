// The table of subreddits. Only one page of rows is ever in the document, so 20,000 stay quick.
// Names are set as text, never as markup.
"use strict";
(() => {
  const PAGE = 15;
  const data = JSON.parse(document.getElementById("data").textContent);
  const colours = new Map(data.colours);
  const formats = data.places.map((places) => places === null ? null
    : new Intl.NumberFormat("en", { minimumFractionDigits: places, maximumFractionDigits: places }));
  const byId = (id) => document.getElementById(id);
  const headings = [...document.querySelectorAll("#subreddits th")];
  const nameOf = (row) => (row[0] === "*" ? "all cascades" : row[0]);
  // The two ends of each interval follow a row's columns, in order.
  const lowOf = (column) => formats.length + 2 * data.intervals.slice(0, column).filter(Boolean).length;
  let matches = data.rows;
  let page = 0;

  function fill(line, row) {
    row.slice(0, formats.length).forEach((value, column) => {
      const cell = line.insertCell();
      if (!formats[column]) cell.className = "text";
      cell.textContent = column === 0 ? nameOf(row) : value === null ? "" : formats[column]?.format(value) ?? value;
      const ends = row.slice(lowOf(column), lowOf(column) + 2).filter((end) => end !== null);
      if (data.intervals[column] && ends.length === 2) {
        const interval = cell.appendChild(document.createElement("small"));
        interval.textContent = ends.map(formats[column].format).join(" to ");
      }
    });
    line.cells[0].title = nameOf(row);
    const swatch = document.createElement("span");
    swatch.className = "swatch";
    swatch.style.background = colours.get(row[0]) ?? "none";
    line.cells[0].prepend(swatch);
  }

  function draw() {
    const first = page * PAGE;
    const shown = matches.slice(first, first + PAGE);
    const body = document.querySelector("#subreddits tbody");
    body.replaceChildren();
    shown.forEach((row) => fill(body.insertRow(), row));
    const [from, to, total] = [first + 1, first + shown.length, matches.length].map((n) => n.toLocaleString("en"));
    byId("range").textContent = shown.length ? `${from} to ${to} of ${total}` : "No subreddit matches";
    byId("previous").disabled = page === 0;
    byId("next").disabled = first + PAGE >= matches.length;
  }

  function search() {
    const wanted = byId("search").value.trim().toLowerCase().replace(/^\/?r\//, "");
    matches = data.rows.filter((row) => nameOf(row).toLowerCase().includes(wanted));
    page = 0;
    draw();
  }

  function sortBy(column) {
    const before = headings[column].getAttribute("aria-sort");
    const ascending = before ? before === "descending" : !formats[column];
    headings.forEach((heading) => heading.removeAttribute("aria-sort"));
    headings[column].setAttribute("aria-sort", ascending ? "ascending" : "descending");
    const compare = formats[column] ? (a, b) => a - b : new Intl.Collator("en").compare;
    data.rows.sort((one, other) => {
      const [a, b] = [one[column], other[column]];
      return a === null || b === null ? (a === null) - (b === null) : compare(a, b) * (ascending ? 1 : -1);
    });
    search();
  }

  headings.forEach((heading, column) => heading.addEventListener("click", () => sortBy(column)));
  byId("search").addEventListener("input", search);
  byId("previous").addEventListener("click", () => { page -= 1; draw(); });
  byId("next").addEventListener("click", () => { page += 1; draw(); });
  sortBy(1);
})();
