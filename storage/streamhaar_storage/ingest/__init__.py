"""From many files to one cohort, through a scratch folder, in bounded memory."""
