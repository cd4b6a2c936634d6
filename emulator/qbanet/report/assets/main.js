// Draws the page.

showVerdict();
showAttacks(data.rounds.length ? new Explorer() : null);
showLinks();
showMeasures();
showDetails();
