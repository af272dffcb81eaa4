"""Methods that improve a schedule for as long as there is time. They serve the search for the optimum."""
