// Search and sort the table of genes. Without this script the table still shows, best genes first.
const table = document.getElementById("genes");
const rows = Array.from(table.tBodies[0].rows);
const search = document.getElementById("search");
const shown = document.getElementById("shown");
const words = new Map(rows.map(row => [
  row, Array.from(row.querySelectorAll(".text"), cell => cell.textContent).join(" ").toLowerCase(),
]));

search.hidden = false;
search.addEventListener("input", () => {
  const terms = search.value.toLowerCase().split(/\s+/);
  for (const row of rows) row.hidden = !terms.every(term => words.get(row).includes(term));
  const count = rows.filter(row => !row.hidden).length;
  shown.textContent = search.value.trim() ? `${count} of ${rows.length} rows match.` : "";
});

for (const heading of table.tHead.rows[0].cells) {
  heading.firstElementChild.addEventListener("click", () => {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const isText = heading.classList.contains("text");
    const keyed = rows.map(row => {
      const text = row.cells[heading.cellIndex].textContent;
      return [isText ? text : parseFloat(text.replaceAll("−", "-").replaceAll(",", "")), row];
    });
    // Missing numbers go last in either direction.
    keyed.sort(([a], [b]) => isText ? sign * a.localeCompare(b) : isNaN(a) - isNaN(b) || sign * (a - b));
    table.tBodies[0].append(...keyed.map(([, row]) => row));
  });
}
