import type { Project } from './project.js';

export const next: Project = {
  name: 'a Next.js app with aliases and JSX',
  module: 'src/tasks/index.tsx',
  result: { html: '<h1>Welcome to Shop, Ada</h1>', status: 201, key: 'from-env' },
  files: {
    'package.json': {
      private: true,
      dependencies: {
        taskreel: 'file:../taskreel.tgz',
        next: '15.5.9',
        react: '19.1.0',
        'react-dom': '19.1.0',
        'server-only': '0.0.1',
      },
    },
    '.env': 'MAIL_KEY=from-env\n',
    'tsconfig.json': {
      compilerOptions: {
        target: 'ES2017',
        lib: ['dom', 'dom.iterable', 'esnext'],
        allowJs: true,
        strict: true,
        noEmit: true,
        esModuleInterop: true,
        module: 'esnext',
        moduleResolution: 'bundler',
        resolveJsonModule: true,
        isolatedModules: true,
        jsx: 'preserve',
        plugins: [{ name: 'next' }],
        paths: { '@/*': ['./src/*'] },
      },
      include: ['next-env.d.ts', '**/*.ts', '**/*.tsx'],
    },
    'src/site.json': { name: 'Shop' },
    'src/emails/welcome.tsx': `
      import site from '@/site.json';

      export default function Welcome({ name }: { name: string }) {
        return <h1>{\`Welcome to \${site.name}, \${name}\`}</h1>;
      }`,
    'src/lib/mail.ts': `
      import 'server-only';
      import { NextResponse } from 'next/server';

      export const key = process.env.MAIL_KEY;
      export const created = () => NextResponse.json({}, { status: 201 });`,
    'src/tasks/index.tsx': `
      import { defineTask } from 'taskreel';
      import Welcome from '@/emails/welcome';
      import { created, key } from '@/lib/mail';

      export const check = defineTask({
        type: 'check',
        run: (_, ctx) => ctx.step('render', async () => {
          const { renderToStaticMarkup } = await import('react-dom/server');
          return { html: renderToStaticMarkup(<Welcome name="Ada" />), status: created().status, key };
        }),
      });`,
  },
};
