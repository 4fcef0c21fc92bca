"""What a solution means: B-planes, manoeuvres, occultations."""
