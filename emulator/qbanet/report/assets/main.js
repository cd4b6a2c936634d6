// Draws the page.

showWords();
showVerdict();
const explorer = data.rounds.length ? new Explorer() : null;
showAttacks(explorer);
showLinks();
showMeasures();
showDetails();
explorer?.openMostTelling(); // Last, since from then on the traitors are those of one round.
