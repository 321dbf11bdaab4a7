"""Local margins: a GEV regression at every site, each fitted on its own."""
