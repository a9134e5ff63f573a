// A click on a heading sorts the places by that column, and another turns the order round.
const body = document.querySelector("#places tbody");
const headings = document.querySelectorAll("#places thead th");
for (const button of document.querySelectorAll("#places thead button")) {
  button.addEventListener("click", () => {
    const heading = button.parentElement;
    const sign = heading.ariaSort === "descending" || (!heading.ariaSort && !heading.cellIndex) ? 1 : -1;
    // A row without a value comes last in either order.
    const key = (row) => sign * Number(row.cells[heading.cellIndex]?.dataset.key || sign * Number.MAX_VALUE);
    headings.forEach((each) => each.removeAttribute("aria-sort"));
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    body.append(...[...body.rows].sort((one, other) => key(one) - key(other)));
  });
}
