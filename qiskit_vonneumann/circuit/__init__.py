"""Gates, preparation and the kickback circuit. Nothing runs here."""
